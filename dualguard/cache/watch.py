"""Telling whoever asks that a kernel is being compiled. It is light: it does not import numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Watcher = Callable[[bool], None]  # True as a kernel's compiling begins, and False as it ends.

_watchers: list[Watcher] = []


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    """Kernels nest, since each compiles those that it calls. Loading one does not count."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


def announce(begins: bool) -> None:
    for watcher in tuple(_watchers):
        watcher(begins)
