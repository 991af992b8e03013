"""numba's `njit`, with a cache that is never stale.

numba's own looks only at a kernel's file, though the compiled code also holds the functions and
constants of others. This one is keyed on the content of all that the kernel's module imports.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba import config, types
from numba.core import caching, event, serialize, sigutils
from numba.core.compiler import CompileResult

from dualguard.cache.sources import PACKAGES, source_digest
from dualguard.cache.store import Store, cache_root
from dualguard.cache.watch import announce

_VERSIONS = sys.version, numba.__version__, llvmlite.__version__, np.__version__
_SETTINGS = "OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT"


def njit(function: Callable | None = None, *, cache: bool = False, **options: Any) -> Any:
    if function is None:
        return partial(njit, cache=cache, **options)
    # No kernel is called through a C pointer, so none needs the wrapper for that.
    kernel = numba.njit(no_cfunc_wrapper=True, **options)(function)
    if not cache or config.DISABLE_JIT or function.__closure__:
        return kernel
    # Now and not at the first call, by when the files may have changed.
    if sources := source_digest(function.__module__):
        kernel._cache = _KernelCache(function, sources, options)
        _remove_numbas_files(Path(function.__code__.co_filename).parent)
    return kernel


class _KernelCache(caching.NullCache):
    """Whatever goes wrong in here, the kernel is compiled as if there were no cache."""

    def __init__(self, function: Callable, sources: str, options: dict[str, Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        # A set of fastmath flags prints in another order in each process.
        flags = {k: sorted(v) if isinstance(v, set) else v for k, v in options.items()}
        self._identity = sources, function.__code__.co_firstlineno, flags

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        context.refresh()
        with suppress(Exception):
            if stored := _store().get(self._key(signature, context.codegen())):
                return CompileResult._rebuild(context, *pickle.loads(stored))
        return None

    def save_overload(self, signature: Any, compiled: CompileResult) -> None:
        if compiled.library.has_dynamic_globals:  # These are addresses in this process.
            return
        with suppress(Exception):
            key = self._key(signature, compiled.codegen)
            _store().put(key, serialize.dumps(compiled._reduce()))

    def _key(self, signature: Any, codegen: Any) -> str:
        arguments = list(_describe(tuple(sigutils.normalize_signature(signature)[0])))
        settings = [getattr(config, name, None) for name in _SETTINGS]
        facts = self._identity, arguments, _VERSIONS, settings, codegen.magic_tuple()
        return f"{self._name}-{hashlib.sha256(repr(facts).encode()).hexdigest()[:32]}"


class _Announcer(event.Listener):
    """Of the kernels that are cached. Others, such as a user's, are compiled in every run."""

    def on_start(self, compiling: event.Event) -> None:
        self._announce(compiling, begins=True)

    def on_end(self, compiling: event.Event) -> None:
        self._announce(compiling, begins=False)

    def _announce(self, compiling: event.Event, begins: bool) -> None:
        if isinstance(getattr(compiling.data["dispatcher"], "_cache", None), _KernelCache):
            announce(begins)


event.register("numba:compile", _Announcer())


def _describe(kind: Any) -> Iterator[object]:
    """An argument's type may come from a file that the kernel's module does not import."""
    if isinstance(kind, tuple):
        for part in kind:
            yield from _describe(part)
    elif isinstance(kind, types.Callable):
        raise LookupError("A function that is passed as an argument has no lasting name.")
    elif isinstance(kind, types.Type):
        yield str(kind)
        if isinstance(kind, types.BaseNamedTuple):
            yield kind.instance_class.__module__, kind.fields
        if (module := type(kind).__module__).partition(".")[0] in PACKAGES:
            if not (sources := source_digest(module)):
                raise LookupError(f"{module} has changed since it was imported.")
            yield sources
        yield from _describe(kind.key)


def _numba_folder() -> Path:
    return Path(config.CACHE_DIR or cache_root() / "numba")


@cache
def _store() -> Store:
    return Store(_numba_folder() / "dualguard")


@cache
def _remove_numbas_files(package: Path) -> None:
    """Earlier releases left them beside the code, or in $NUMBA_CACHE_DIR."""
    with suppress(Exception):
        name = caching._CacheLocator.get_suitable_cache_subpath(str(package / "__init__.py"))
        for folder in (_numba_folder() / name, package / "__pycache__"):
            for path in folder.glob("*.nb[ic]"):
                path.unlink()
