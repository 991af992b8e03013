"""Writing files whole or not at all, and the folder for what can be computed again."""

import atexit
import fcntl
import glob
import itertools
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from dualguard.cache.store import cache_root
from dualguard.errors import InputError
from dualguard.files.kinds import PICTURE_DPI, Kind, kind_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_writable(path: Path, kind: Kind, inputs: Iterable[Path | None] = ()) -> None:
    """Refuse a path for an output of this kind now, before the work that would be lost with it."""
    _check_place(path)
    target = path.resolve()
    for partial in target.parent.glob(f".{glob.escape(target.name)}.*.partial"):
        _check_unlocked(partial, path)
    if path.exists() and any(read and read.exists() and path.samefile(read) for read in inputs):
        raise InputError(f"{path} is also an input, and would be lost. Name another file to write.")
    try:
        found = kind_of(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}, so it is not replaced: {error.strerror}.") from error
    if found and found is not kind:
        raise InputError(
            f"{path} is {found.value}, and would be replaced by {kind.value}. "
            "Name another file, or delete this one first."
        )


def check_room(path: Path, size_bytes: int) -> None:
    """Try writing so much for `path`, and leave nothing. Permissions do not show a full disk."""
    try:
        if path.is_char_device():
            with path.open("wb", buffering=0) as device:
                device.write(b"")
        elif not path.is_fifo():
            with (partial := _partial(path.resolve())).open("wb") as file:
                partial.unlink()
                file.write(bytes(size_bytes))
                file.flush()
                os.fsync(file.fileno())
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error


def _partial(target: Path) -> Path:
    return target.with_name(f".{target.name}.{os.getpid()}.partial")


def lock(file: BinaryIO) -> None:
    """Mark a file as being written, until it is closed or this process ends in any way."""
    _take_lock(file, fcntl.LOCK_EX, file.name)


def _check_unlocked(path: Path, shown_as: Path) -> None:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                _take_lock(file, fcntl.LOCK_SH, str(shown_as))


def _take_lock(file: BinaryIO, mode: int, name: str) -> None:
    try:
        fcntl.flock(file, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(
            f"{name} is being written by another command. "
            "Name another file, or wait until that command has ended."
        ) from None
    except OSError:
        pass  # Some network file systems have no locks.


def _check_place(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: no permission to write in {path.parent}.")
    _check_unlocked(path, path)


def unused_name(path: Path) -> Path:
    """`path`, or failing that the same with a number, for a recording that must replace none."""
    numbered = (path.with_stem(f"{path.stem}_{number}") for number in itertools.count(2))
    return next(name for name in itertools.chain([path], numbered) if not os.path.lexists(name))


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Yield a file that replaces `path` only once the block has ended without an error."""
    _check_place(path)
    if path.exists() and not path.is_file():  # A device or a pipe must not be replaced.
        with path.open("wb") as file:
            yield file
        return
    target = path.resolve()
    partial = _partial(target)
    try:
        with partial.open("wb") as file:
            lock(file)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        partial.unlink(missing_ok=True)


def check_picture(path: Path, inputs: Iterable[Path | None] = ()) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"A picture's name ends in .png, .svg or .pdf; {path} does not.")
    check_writable(path, Kind.PICTURE, inputs)


def save_figure(path: Path, figure: "Figure") -> None:
    """In the format that the name asks for."""
    with atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=PICTURE_DPI)


def cache_folder(name: str) -> Path:
    """A folder in the cache, or if that cannot be written, one that ends with this process."""
    with suppress(OSError, RuntimeError):  # The latter if there is no home folder.
        folder = cache_root() / name
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    try:
        temporary = tempfile.mkdtemp(prefix="dualguard-")
    except OSError as error:
        raise InputError(
            "Neither the cache nor a temporary folder can be written. "
            "Set DUALGUARD_CACHE to a writable folder."
        ) from error
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    return Path(temporary)
