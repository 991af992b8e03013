"""What the loop and the ROS bridge say to each other: one line of JSON for each message."""

from typing import Annotated, Generic, TypeVar

import msgspec

from dualguard.car.actuation import FULL_REVERSE_M_S

TIMEOUT_S = 0.1  # As on the other links. With no request for so long, ROS is asked to stop.
LONGEST_LINE_BYTES = 4096


class Request(msgspec.Struct, frozen=True, omit_defaults=True):
    seq: int
    steer_rad: float
    speed_m_s: Annotated[float, msgspec.Meta(ge=-FULL_REVERSE_M_S)]
    # If no further request comes, the stop steers by these angles, each for so long.
    stop_rad: tuple[float, ...] = ()
    stop_step_s: Annotated[float, msgspec.Meta(gt=0)] = 1.0


class Reply(msgspec.Struct, frozen=True, omit_defaults=True):
    answers: int  # The request's seq.
    problem: str = ""  # Why the bridge asks for a speed of 0, whatever is requested.
    warning: str = ""
    steers_stop: bool = True  # As in LinkStatus.
    stop_after_s: float = 0.0  # From the last request until that stop begins, or 0 for never.
    # As in LinkStatus, but each with its age in place of its time.
    gyro: tuple[tuple[float, float, float, float], ...] = ()
    wheel_speed: tuple[tuple[float, float], ...] = ()


Message = TypeVar("Message", Request, Reply)


def encode(message: Request | Reply) -> bytes:
    return msgspec.json.encode(message) + b"\n"


class Reader(Generic[Message]):
    def __init__(self, kind: type[Message]) -> None:
        self._kind: type[Message] = kind
        self._unread = b""
        self.bad_lines = 0

    def feed(self, data: bytes) -> list[Message]:
        *lines, rest = (self._unread + data).split(b"\n")
        self._unread = rest[-LONGEST_LINE_BYTES:]
        messages = []
        for line in lines:
            try:
                messages.append(msgspec.json.decode(line, type=self._kind))
            except (msgspec.DecodeError, UnicodeDecodeError):
                self.bad_lines += 1
        return messages
