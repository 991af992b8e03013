"""A user's cost or driver, as a row of a study, and what its results depend on."""

import ast
import hashlib
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from dualguard.errors import InputError

Role = Literal["cost", "driver"]


class OwnFile(NamedTuple):
    role: Role
    path: str
    name: str  # For tables and pictures.
    digests: tuple[tuple[str, str], ...]  # Of each file that it uses, so that edits are run again.

    def check_unchanged(self) -> None:
        """Only its code: a file that it names may be one that it writes."""
        for path, digest in self.digests:
            if path.endswith(".py") and _digest(Path(path)) != digest:
                raise InputError(
                    f"{path} changed during the study, so its runs would not be alike. "
                    "Run the study again. The other rows' results are kept."
                )


def read_own_files(role: Role, given: Sequence[Path]) -> list[OwnFile]:
    paths = list({path.resolve(): path for path in given}.values())
    names = [path.name for path in paths]
    files = []
    for path in paths:
        _check(role, path)
        name = f"{role} {path if names.count(path.name) > 1 else path.name}"
        name = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in name)
        digests = tuple((str(used), _digest(used)) for used in sorted(_files_used(path.resolve())))
        files.append(OwnFile(role, str(path.absolute()), name, digests))
    return files


def _check(role: Role, path: Path) -> None:
    if path.suffix != ".py":
        raise InputError(f"--{role} {path}: give a Python file, as examples/own_{role}.py is.")
    try:
        str(path.resolve()).encode()
        _parse(path)
    except OSError as error:
        raise InputError(f"Cannot read the {role} {path}: {error.strerror}.") from error
    except UnicodeEncodeError as error:
        raise InputError(f"The name {str(path)!a} is not UTF-8. Rename the file.") from error
    except (SyntaxError, ValueError) as error:
        raise InputError(f"The {role} {path} is not valid Python: {error}.") from error


def _parse(path: Path) -> ast.AST:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ast.parse(path.read_bytes(), path.name)


def _files_used(script: Path) -> set[Path]:
    """The script, the modules beside it that it imports, and the files that these name."""
    found, waiting = set(), [script]
    while waiting:
        with suppress(OSError, SyntaxError, ValueError):  # Most strings are no file's name.
            if (path := waiting.pop()).is_file() and (path := path.resolve()) not in found:
                found.add(path)
                names = _names_in(_parse(path)) if path.suffix == ".py" else ()
                folders = {script.parent, path.parent, Path.cwd()}
                waiting += [folder / name for name in names for folder in folders]
    return found


def _names_in(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value
        elif isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                module = Path()
                for part in f"{getattr(node, 'module', '') or ''}.{alias.name}".split("."):
                    module /= part
                    yield from (f"{module}.py", f"{module}/__init__.py")


def _digest(path: Path) -> str:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError:
        return ""
