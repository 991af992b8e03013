"""Which of driving, waiting, recovering and stopped holds, and why."""

from typing import NamedTuple

from dualguard.wire.messages import Activity


class Doing(NamedTuple):
    activity: Activity
    why: str
