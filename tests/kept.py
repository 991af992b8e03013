"""Solved tables, kept between runs of the tests, and shared by their workers."""

import hashlib
import os
import pickle
import platform
import sys
from functools import cache
from pathlib import Path

import numba

from dualguard.cache.sources import source_digest
from dualguard.cache.store import Store, cache_root
from tracks.brt.solve import compute_brt

# At import, since the tests themselves run with a cache folder of their own.
_STORE = Store(cache_root() / "tests" / "tables")
PATCHING = "DUALGUARD_TEST_PATCHES"  # Set while a test may have changed the code in memory.


def kept_brt(track, car, cell_m=None):
    """What `compute_brt` gives. A test that patches the solver must not use this."""
    sources = source_digest(compute_brt.__module__)
    if not sources or numba.config.DISABLE_JIT:  # Mutants, whose code is in no file, run so.
        return compute_brt(track, car, cell_m)
    facts = sources, _installed(), track.to_bytes(), track.warnings, car, cell_m
    key = hashlib.sha256(repr(facts).encode()).hexdigest()
    if not (stored := _STORE.get(key)):
        stored = pickle.dumps(compute_brt(track, car, cell_m))
        if not os.environ.get(PATCHING):
            _STORE.put(key, stored)
    return pickle.loads(stored)


@cache
def _installed():
    """The names of those folders hold each package's version."""
    packages = sorted(
        found.name for folder in sys.path for found in Path(folder).glob("*.dist-info")
    )
    return sys.version, platform.machine(), packages
