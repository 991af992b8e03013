"""What the operator sees in the terminal. It is written on a thread, since a terminal can block."""

import shutil
import sys
import threading
from collections import deque
from contextlib import suppress

from dualguard.wire.messages import Activity, Mode, Telemetry, Tick
from dualguard.wire.summary import SETTLING_S

REFRESH_S = 0.2


class StatusLine:
    """Events scroll past. On a terminal, one live line stays beneath them."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty()
        self._events: deque[str] = deque(maxlen=1000)
        self._telemetry: Telemetry | None = None
        self._readiness = ""
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._keep_showing, name="status", daemon=True)

    def __enter__(self) -> "StatusLine":
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        self._thread.join()

    def __call__(self, tick: Tick) -> None:
        self._telemetry = now = tick.telemetry
        self._events.extend(f"{now.t:7.2f} s  {event}" for event in now.events)

    def _keep_showing(self) -> None:
        with suppress(OSError):  # The terminal has gone. The car is stopped by the hang-up.
            while not self._done.wait(REFRESH_S):
                self._show(self._telemetry)
            self._show(None)

    def _show(self, now: Telemetry | None) -> None:
        text = "\r\x1b[K" if self._live else ""
        while self._events:
            text += _printable(self._events.popleft()) + "\n"
        if now and now.mode is Mode.DISARMED and not now.moves_by_itself and now.t > SETTLING_S:
            readiness = f"Not ready. {now.refusal}" if now.refusal else "Ready to arm."
            if readiness != self._readiness:
                self._readiness = readiness
                text += f"{now.t:7.2f} s  {_printable(readiness)}\n"
        if now and self._live:
            text += describe(now)[: shutil.get_terminal_size().columns - 1]
        sys.stderr.write(text)
        sys.stderr.flush()


def describe(now: Telemetry) -> str:
    parts = [now.shown_activity.headline, f"laps {now.laps}"]
    is_held = now.shown_activity in (Activity.WAITING, Activity.RECOVERING)  # Why matters more.
    if not is_held and now.state and now.safe_speed_m_s is not None and now.pose_age_s is not None:
        parts += [
            f"{now.state.speed:.2f} m/s",
            f"safe up to {now.safe_speed_m_s:.2f}",
            f"pose {min(now.pose_age_s, 9.999) * 1e3:3.0f} ms old",
        ]
    if not (is_held and now.link_ready):
        parts.append("link up" if now.link_ready else "LINK DOWN")
    if now.pace is not None and now.pace < 1:
        parts.insert(2, f"pace {now.pace:.0%}")
    if now.battery_v is not None:  # Near the front, where a narrow terminal does not cut it off.
        parts.insert(2, f"{now.battery_v:.1f} V{' LOW' * now.battery_low}")
    why = now.why if is_held or now.stop_reason else ""  # A refusal has a line of its own.
    return "  ".join([*parts, _printable(why)]).rstrip()


def _printable(text: str) -> str:
    """An obstacle's name may hold anything."""
    return "".join(filter(str.isprintable, text))
