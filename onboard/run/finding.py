"""One line of `onboard check`."""

from typing import NamedTuple


class Finding(NamedTuple):
    check: str
    ok: bool
    found: str
    remedy: str | None = None
    warning: str | None = None  # It does not fail the check.

    @property
    def verdict(self) -> str:
        return "FAIL" if not self.ok else "warning" if self.warning else "ok"


def judged(check: str, ok: bool, found: str, remedy: str) -> Finding:
    return Finding(check, ok, found, None if ok else remedy)
