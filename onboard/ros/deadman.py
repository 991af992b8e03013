"""The joystick's deadman button: a press arms the car, and letting go stops it. Pure."""

import math

from dualguard.wire.messages import Arm, Renew, Stop
from onboard.ros.mux import Mux

LEASE_S = 0.5  # A joystick that is silent for this long has let go. F1TENTH's repeats at 20 Hz.
CLEARING_S = 0.1  # After the mux lets us through, for the loop to hear that it does.


class Deadman:
    """Until a joystick is heard, it has no say, so that a simulator needs none."""

    def __init__(self, mux: Mux) -> None:
        self._mux = mux
        self._heard_s = -math.inf
        self._pressed = self._arm_due = False

    def hear(self, now_s: float, pressed: bool) -> None:
        # A button that was already down when the joystick came, or came back, is not a press.
        was_up = not self._pressed and now_s - self._heard_s < LEASE_S
        self._arm_due = pressed and (was_up or self._arm_due)
        self._heard_s, self._pressed = now_s, pressed

    def forbids(self, now_s: float) -> bool:
        held = self._pressed and now_s - self._heard_s < LEASE_S
        return self._heard_s > -math.inf and not held

    def command(self, now_s: float, driving: bool) -> Arm | Renew | Stop | None:
        """A press arms only once the mux lets us through. If it blocks us, the car is stopped."""
        self._arm_due &= not self.forbids(now_s)
        if self.forbids(now_s) or self._mux.blocks(now_s):
            return Stop() if driving else None
        if self._arm_due and not self._mux.blocks(now_s, CLEARING_S):
            self._arm_due = False
            return Arm(LEASE_S)
        return Renew() if self._pressed else None
