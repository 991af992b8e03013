"""Finished episodes on disk, so that an interrupted study goes on where it stopped."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import TypeVar

import msgspec
import numpy as np

from dualguard.cache.sources import PACKAGES
from dualguard.files.writing import atomic_write, cache_folder

Record = TypeVar("Record")

LIBRARIES = ("jax", "jaxlib", "numba", "numpy")


class Journal:
    """Records are filed under a digest of their settings and of the code that made them."""

    def __init__(self, study: str, settings: object, fresh: bool = False) -> None:
        """`settings` holds everything, other than code and each record's key, that matters."""
        self.folder = cache_folder(f"studies/{study}-{_digest([code_version(), settings])}")
        self._fresh = fresh
        self.recalled = 0

    def recall(self, key: object, kind: type[Record], compute: Callable[[], Record]) -> Record:
        """The record filed under `key`; if there is none, or it is damaged, a new one."""
        path = self.folder / f"{_digest(key)}.json"
        if not self._fresh:
            with suppress(OSError, msgspec.DecodeError):
                record = msgspec.json.decode(path.read_bytes(), type=kind)
                self.recalled += 1
                return record
        record = compute()
        with atomic_write(path) as file:
            file.write(msgspec.json.encode(record))
        return record


def code_version() -> str:
    """A release number would not do: researchers edit the code between runs."""
    root = Path(__file__).parents[2]
    digest = hashlib.sha256(repr([metadata.version(name) for name in LIBRARIES]).encode())
    for package in PACKAGES:
        for source in sorted((root / package).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()


def _digest(content: object) -> str:
    encoded = msgspec.json.encode(content, enc_hook=np.ndarray.tolist, order="sorted")
    return hashlib.sha256(encoded).hexdigest()[:24]
