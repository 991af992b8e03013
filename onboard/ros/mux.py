"""What can be told of the car's mux, in which the joystick's topic outranks ours. Pure."""

import math

DRIVE_TOPIC = "/drive"
RANKED_TOPIC = "/dualguard/drive"  # Under deploy/f1tenth/mux.yaml, it outranks the idle joystick.
BLOCKED_S = 0.25  # F1TENTH's mux forgets an input after 0.2 s.
SETTLED_S = 0.3  # A button's message and the joystick's command may arrive this far apart.

BLOCKED = "The joystick has the car, through the mux: hold the deadman button, and no other."
STRAIGHTENS = (
    "When the deadman button is released, this stack's mux straightens the wheels, and a fast car "
    "then hits the wall. Start the stack with DualGuard's deploy/f1tenth/joy_teleop.yaml and "
    "mux.yaml (docs/guides/f1tenth.md)."
)


class Mux:
    def __init__(self) -> None:
        self._teleop_s = -math.inf
        self._idle_since_s = math.inf
        self._idle_teleop: bool | None = None  # Whether it sends with no button down, once seen.

    def hear_teleop(self, now_s: float) -> None:
        self._teleop_s = now_s

    def hear_buttons(self, now_s: float, any_down: bool) -> None:
        self._idle_since_s = math.inf if any_down else min(self._idle_since_s, now_s)
        if now_s - self._idle_since_s > SETTLED_S + BLOCKED_S:
            self._idle_teleop = self.blocks(now_s)

    def blocks(self, now_s: float, margin_s: float = 0.0) -> bool:
        return now_s - self._teleop_s < BLOCKED_S + margin_s

    def straightens(self, has_teleop: bool, ranks_us: bool) -> bool:
        """By what an idle joystick has done, or else by who publishes and who listens."""
        return has_teleop and not ranks_us if self._idle_teleop is None else self._idle_teleop
