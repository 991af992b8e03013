"""JAX's compiled code, in a `Store`.

JAX keys its entries well, but has no checksum, and never replaces or removes one.
"""

from contextlib import suppress
from pathlib import Path

import jax

from dualguard.cache.store import Store, cache_root


class _JaxStore(Store):
    def __init__(self, folder: str) -> None:
        self._path = Path(folder)  # JAX reads this.
        super().__init__(self._path)


def keep_compiled_code() -> None:
    """Call this before JAX's first use."""
    jax.config.update("jax_compilation_cache_dir", None)
    # JAX has no public way to give it a store. If this one goes, nothing is cached.
    with suppress(ImportError, AttributeError, RuntimeError):
        from jax._src import compilation_cache

        if compilation_cache.get_file_cache is not None:
            compilation_cache.get_file_cache = lambda path: (_JaxStore(path), path)  # type: ignore
        jax.config.update("jax_persistent_cache_enable_xla_caches", "none")  # Files of their own.
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        jax.config.update("jax_compilation_cache_dir", str(cache_root() / "jax"))
