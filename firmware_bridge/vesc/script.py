"""The LispBM script that plays a planned stop on a VESC: its text, its frames, and loading it."""

import math
import re
from pathlib import Path
from string import Template

from dualguard.car.actuation import STOP_AFTER_S, STOP_STEPS, VescSettings
from firmware_bridge.vesc import protocol as vesc
from firmware_bridge.vesc.protocol import Code

FULL_SCALE = 250
STEP_UNIT_S = 0.004
FRAME_BYTES = 1 + 2 * STOP_STEPS
NO_PLAN = bytes(FRAME_BYTES)
PIECE_BYTES = 72  # The port throws away more than this, if the next tick finds it unsent.
PIECE_S = 3.0  # For the answer. A restart can erase a flash sector, which takes up to 2 s.
ECHO_S = 0.4  # As for the VESC's own replies.
LOADS = 3
# After a load that broke off, the VESC takes the next one's first piece for a repeat, and starts no
# reader. Further pieces then hang firmware 6.00 to 6.05 until its power is cycled. This request
# makes it forget the last offset.
FORGET = vesc.wrap(vesc.STREAM_HEAD.pack(Code.STREAM_SCRIPT, vesc.NO_OFFSET, 0, 0))

LOADING = "The stop script is being loaded into the VESC: wait a moment."
SILENT = (
    "The stop script in the VESC does not answer. Look at the console of VESC Tool's LispBM "
    "scripting page, then switch the VESC off and on. To do without, remove link.stop_script."
)
TOO_OLD = (
    "link.stop_script needs VESC firmware 6.00 or later, and this one has {}. "
    "Install that with VESC Tool, or remove the key from the car file."
)


def script_for(settings: VescSettings) -> bytes:
    text = re.sub(r";.*", "", Path(__file__).with_name("stop.lisp").read_text())
    numbers = {
        "step_s": STEP_UNIT_S,
        "after_s": STOP_AFTER_S,
        "servo_min": settings.servo_min,
        "servo_unit": (settings.servo_max - settings.servo_min) / FULL_SCALE,
        "brake_unit": settings.brake_current_a / FULL_SCALE,
    }
    decimals = {name: f"{number:.6f}" for name, number in numbers.items()}
    return " ".join(Template(text).substitute(decimals, steps=STOP_STEPS).split()).encode()


def frame_for(
    settings: VescSettings, step_s: float, positions: list[float], brakes: tuple[float, ...]
) -> bytes:
    """`positions` are the servo's, within its range, and `brakes` shares of the full one."""
    span = settings.servo_max - settings.servo_min
    shares = [*((position - settings.servo_min) / span for position in positions), *brakes]
    step = min(max(round(step_s / STEP_UNIT_S), 1), 255)
    return bytes([step, *(round(share * FULL_SCALE) for share in shares)])


class ScriptSession:
    """Loads the script while the car is disarmed, and again whenever it has stopped answering."""

    def __init__(self, settings: VescSettings) -> None:
        self._text = script_for(settings)
        self._offset: int | None = None  # Of the piece on its way, while loading.
        self._piece_s = self._loaded_s = self._echo_s = -math.inf
        self._loads = 0

    @property
    def loading(self) -> bool:
        return self._offset is not None

    def reconnect(self, now_s: float) -> None:
        """The VESC may have booted, or else still runs the script, which must then answer."""
        self._offset, self._loads = None, 0
        self._loaded_s = now_s if self._loaded_s > -math.inf else self._loaded_s

    def problem(self, now_s: float, idle: bool) -> str:
        if now_s - self._echo_s <= ECHO_S:
            return ""
        trying = self.loading or self._may_answer(now_s) or self._loads < LOADS
        return LOADING if idle and trying else SILENT

    def take(self, now_s: float, payload: bytes) -> None:
        if payload[0] == Code.SCRIPT_DATA and len(payload) == 1 + FRAME_BYTES:
            if self._loaded_s > -math.inf and not self.loading:
                self._echo_s, self._loads = now_s, 0
        elif payload[0] == Code.STREAM_SCRIPT and len(payload) >= vesc.STREAM_ANSWER.size:
            _, offset, result = vesc.STREAM_ANSWER.unpack_from(payload)
            if offset == self._offset:
                self._offset, self._piece_s = offset + PIECE_BYTES, -math.inf
                dropped = len(payload) == vesc.DROPPED_ANSWER_BYTES  # FORGET can be lost too.
                if result or dropped or offset + PIECE_BYTES >= len(self._text):
                    self._offset, self._loaded_s = None, now_s

    def exclusive_request(self, now_s: float, idle: bool) -> bytes | None:
        """What to send in place of the tick's commands, or None if they may go."""
        if not idle or now_s - PIECE_S > self._piece_s > -math.inf:
            self._offset, self._piece_s = None, -math.inf
        if not self.loading:
            if not idle or self._may_answer(now_s) or self._loads >= LOADS:
                return None
            self._offset, self._loads, self._echo_s = 0, self._loads + 1, -math.inf
        if self._offset is None or self._piece_s > -math.inf:
            return b""
        self._piece_s = now_s
        head = vesc.STREAM_HEAD.pack(Code.STREAM_SCRIPT, self._offset, len(self._text), 1)
        piece = vesc.wrap(head + self._text[self._offset :][:PIECE_BYTES])
        return piece if self._offset else FORGET + piece

    def added_request(self, frame: bytes) -> bytes:
        """What to send after the tick's commands. Nothing goes to a script that is not ours."""
        return vesc.wrap(bytes([Code.SCRIPT_DATA]) + frame) if self._loaded_s > -math.inf else b""

    def _may_answer(self, now_s: float) -> bool:
        return now_s - max(self._echo_s, self._loaded_s) <= ECHO_S
