"""How often Python searches for garbage: seldom while a command loads, as usual while it drives."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

USUAL = gc.get_threshold()[0]
# Imports and compiling make millions of objects that last. Searching them at the usual rate takes
# a tenth of the start-up, and never searching would keep all of the compiler's garbage.
SELDOM = 100_000


@contextmanager
def collecting_every(objects: int) -> Iterator[None]:
    before = gc.get_threshold()
    gc.set_threshold(objects, *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)
