"""Telling a Donkeycar's log, a tub, from a drive log. It records pictures and commands."""

from pathlib import Path

from dualguard.errors import InputError
from dualguard.files.tables import LIMIT_BYTES
from dualguard.files.text import read_text

_CHANNELS = '"user/angle"', '"user/throttle"', '"cam/image_array"'
_SAMPLE = 4096


def refuse_tub(path: Path) -> None:
    """`path` may be a tub's folder, or any of its catalogs, manifests or records."""
    if path.is_dir():
        for name in ("manifest.json", "meta.json"):  # Of a tub's second and first formats.
            if (path / name).is_file():
                _refuse(path, path / name)
    elif path.is_file():  # A pipe can be read only once.
        _refuse(path, path)


def _refuse(path: Path, file: Path) -> None:
    start = read_text(file, LIMIT_BYTES)[:_SAMPLE].lstrip()
    if not (start.startswith(("{", "[")) and any(name in start for name in _CHANNELS)):
        return
    lack = "which is not a table" if '"pos/x"' in start else "which holds no poses"
    raise InputError(
        f"{path} is a Donkeycar log, {lack}. Record a drive with `onboard calibrate`, or give a "
        "CSV file with the columns time, x, y, yaw, steering and throttle."
    )
