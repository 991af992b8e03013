"""A user's own driver in lockstep: simulated time waits for its answer to each state."""

import time
from collections.abc import Callable

from dualguard.car.margin import TICK_S
from dualguard.terminal.console import say, warn
from dualguard.wire.messages import Command, Telemetry
from dualguard.wire.sockets import Publisher, Subscriber
from onboard.loop.drive import Operator
from onboard.loop.operator import newest_demand

# Both are choices. Before its first answer, a driver may have to load, solve and compile.
FIRST_PATIENCE_S = 60.0
PATIENCE_S = 10.0
# ZeroMQ drops what is sent before a subscription has arrived, and tells the subscriber nothing.
SUBSCRIBING_S = 0.25


class LockstepDriver:
    """An operator. A driver that sends one demand for each state gives the same run every time.

    One that has gone or hangs is not waited for, so the supervisor stops the car as it would on a
    real track.
    """

    def __init__(
        self, demands: Subscriber, states: Publisher | None, signals: Operator, may_rearm: bool
    ) -> None:
        self._demands, self._states, self._signals = demands, states, signals
        self._may_rearm = may_rearm
        self._patience_s, self._present = FIRST_PATIENCE_S, False

    def __call__(self, telemetry: Telemetry | None) -> list[Command]:
        if telemetry is None:  # No state has been published yet, so the driver misses none.
            self._meet()
        if telemetry is None or telemetry.state is None:
            return []
        if telemetry.stop_reason and not telemetry.moves_by_itself:
            # A driver may leave now, so nothing is waited for, and what comes would not repeat.
            return newest_demand(self._demands.receive()) if self._may_rearm else []
        return newest_demand(self._answer(telemetry.t))

    def _meet(self) -> None:
        endpoint = self._demands.endpoint
        say(f"Waiting up to {FIRST_PATIENCE_S:g} s for your driver at {endpoint}.")
        frames = self._receive(FIRST_PATIENCE_S, until=self._is_listening)
        self._present = bool(frames) or self._demands.connected
        if frames or self._is_listening():
            time.sleep(SUBSCRIBING_S)
            self._demands.receive()  # These answer no state.
        elif not self._signals(None):
            self._patience_s = 0.0
            say(
                f"Your driver has opened {endpoint}, but it neither sends nor hears the state."
                if self._present
                else f"No driver came to {endpoint}. Start one that publishes there."
            )

    def _is_listening(self) -> bool:
        return bool(
            self._demands.connected and self._states and self._states.wait_for_subscriber(0)
        )

    def _answer(self, state_s: float) -> list[bytes]:
        frames = self._receive(self._patience_s, until=lambda: not self._demands.connected)
        if frames:
            self._patience_s, self._present = min(max(self._patience_s, TICK_S), PATIENCE_S), True
        elif self._present and not self._demands.connected:
            self._present = False
            say(f"Your driver has gone, without answering the state at {state_s:.2f} s.")
        elif self._demands.connected and self._patience_s > TICK_S and not self._signals(None):
            warn(
                f"Your driver left the state at {state_s:.2f} s unanswered for "
                f"{self._patience_s:g} s. From now on a tick waits only {TICK_S:g} s for it, so "
                "this run may not repeat."
            )
            self._patience_s = TICK_S  # Real time, which suits a driver that skips states.
        return frames

    def _receive(self, timeout_s: float, until: Callable[[], bool]) -> list[bytes]:
        """In short waits, since Ctrl-C only leaves a note for the loop."""
        deadline_s = time.monotonic() + timeout_s
        while True:
            over = until() or bool(self._signals(None)) or timeout_s == 0
            frames = self._demands.receive(0 if over else TICK_S)
            if frames or over or time.monotonic() >= deadline_s:
                return frames
