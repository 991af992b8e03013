"""A folder of checksummed entries that any number of processes share."""

import hashlib
import os
import time
import uuid
from contextlib import suppress
from pathlib import Path

UNUSED_S = 30 * 24 * 3600
CAPACITY_BYTES = 500e6  # Room for every kernel of more than a dozen versions.


def cache_root() -> Path:
    """$DUALGUARD_CACHE, by default ~/.cache/dualguard. It may not exist."""
    if chosen := os.environ.get("DUALGUARD_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dualguard"


class Store:
    """An entry that is damaged, or cannot be read or written, is simply absent.

    Each is one file, renamed into place, so there is no index for two writers to race over.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._evicted = False

    def get(self, key: str) -> bytes | None:
        path = self._folder / key
        try:
            checksum, _, value = path.read_bytes().partition(b"\n")
        except OSError:
            return None
        if checksum != _checksum(key, value):
            return None
        with suppress(OSError):
            os.utime(path)  # Eviction goes by last use.
        return value

    def put(self, key: str, value: bytes) -> None:
        partial = self._folder / f"{uuid.uuid4().hex}.partial"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            if not self._evicted:
                self._evicted = True
                self._evict()
            partial.write_bytes(_checksum(key, value) + b"\n" + value)
            partial.replace(self._folder / key)
        except OSError:
            with suppress(OSError):
                partial.unlink()

    def _evict(self) -> None:
        entries = []
        for path in self._folder.iterdir():
            with suppress(OSError):  # Another process may be evicting too.
                status = path.stat()
                entries.append((status.st_mtime, status.st_size, path))
        total_bytes = 0
        for used_s, size_bytes, path in sorted(entries, reverse=True):
            total_bytes += size_bytes
            if total_bytes > CAPACITY_BYTES or time.time() - used_s > UNUSED_S:
                with suppress(OSError):
                    path.unlink()


def _checksum(key: str, value: bytes) -> bytes:
    return hashlib.sha256(key.encode() + value).hexdigest().encode()
