"""One digest of a module's source and of all that it imports from this project."""

import hashlib
import re
import sys
import time
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from dualguard import _IMPORTED_AT_S

PACKAGES = ("dualguard", "tracks", "calibration", "firmware_bridge", "offboard", "onboard")

# Parsing the files would add a fifth of a second to every start. ruff bans relative imports.
_IMPORT = re.compile(r"\n *(?:from ([\w.]+) import (\([^)]*\)|.*)|import (.*))")
_ONLY_FOR_TYPES = re.compile(r"\nif TYPE_CHECKING:(?:\n(?: .*)?(?=\n))*")
_COMMENT = re.compile(r"  # .*")

_digests: dict[str, tuple[object, str | None]] = {}


def source_digest(module: str) -> str | None:
    """None if the files cannot vouch for the code that this process has imported."""
    spec = getattr(sys.modules.get(module), "__spec__", None)  # A reload makes a new one.
    if module not in _digests or _digests[module][0] is not spec:
        try:
            _digests[module] = spec, _digest(module)
        except OSError:
            return None
    return _digests[module][1]


def _digest(module: str) -> str | None:
    if not _source(module):
        return None
    files: dict[str, str] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name in files or not (path := _source(name)):
            continue
        changed_s = path.stat().st_ctime
        # After a `git pull` under a running program, old code must not be filed as the new.
        # A date in the future only shows that the clock has not been set yet.
        if _IMPORTED_AT_S <= changed_s <= time.time():
            return None
        files[name], imported = _read(path, changed_s)
        waiting += [name.rpartition(".")[0], *imported]
    return hashlib.sha256(repr(sorted(files.items())).encode()).hexdigest()


@cache
def _source(module: str) -> Path | None:
    package, *parts = module.split(".")
    if package not in PACKAGES or not (spec := find_spec(package)) or not spec.origin:
        return None
    stem = Path(spec.origin).parent.joinpath(*parts)
    return next((p for p in (stem / "__init__.py", stem.with_suffix(".py")) if p.is_file()), None)


@cache
def _read(path: Path, changed_s: float) -> tuple[str, list[str]]:
    """The file's digest, and the names in its imports that may be modules of this project."""
    content = path.read_bytes()
    text = "\n" + content.decode(errors="replace").replace("\r", "")
    names = []
    for parent, members, modules in _IMPORT.findall(
        _ONLY_FOR_TYPES.sub("", _COMMENT.sub("", text))
    ):
        names += [parent, *re.findall(r"[\w.]+", modules)]
        if (source := _source(parent)) and source.name == "__init__.py":
            names += [f"{parent}.{member}" for member in re.findall(r"\w+", members)]
    return hashlib.sha256(content).hexdigest(), [name for name in names if _source(name)]
