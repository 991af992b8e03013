"""Learning a VESC's firmware and settings, and making the time-out safe where that is possible."""

import math

from firmware_bridge.vesc import protocol as vesc
from firmware_bridge.vesc.protocol import App, Code, Outputs, Timeout

SAFE_TIMEOUT_MS = 100  # As on the other links: five ticks, so that jitter does not trip it.
RETRY_S = 0.25  # The settings take 40 ms each way at 115200 baud.
QUIET_S = 0.08  # After a write. The port throws away what the next tick finds unsent.
READS = 6  # A choice: enough to read and check both writes, with answers lost.
WRITES = 2


class Handshake:
    def __init__(self, brake_current_a: float) -> None:
        self.firmware: tuple[int, int] | None = None
        self.done = False
        self.outputs: Outputs | None = None
        self._brake_current_a = brake_current_a
        self._first: Timeout | None = None  # As the VESC had it,
        self._latest: Timeout | None = None  # and as it was last read back.
        self._to_write = b""
        self._reads = self._writes = 0
        self._asked_s = self._written_s = -math.inf

    @property
    def knows_servo(self) -> bool:
        return self.firmware is not None and self.firmware >= vesc.SERVO_FROM

    @property
    def is_safe(self) -> bool:
        return self._latest is not None and self._latest == self._made_safe(self._latest)

    def take(self, payload: bytes) -> None:
        if payload[0] == Code.GET_VERSION and len(payload) >= 3 and self.firmware is None:
            self.firmware = payload[1], payload[2]
            self.done = self.firmware < vesc.READABLE_FROM
        elif payload[0] == Code.SET_SETTINGS_UNTIL_BOOT:
            self._asked_s = self._written_s = -math.inf
        elif payload[0] == Code.GET_SETTINGS and self.firmware and not self.done:
            self._take_settings(self.firmware, payload)

    def exclusive_request(self, now_s: float, idle: bool) -> bytes | None:
        """What to send in place of the tick's commands, or None if they may go."""
        if not self.knows_servo:
            return vesc.encode(Code.GET_VERSION)
        if not idle:
            return None
        if self._to_write:
            frame, self._to_write = self._to_write, b""
            self._writes += 1
            self._asked_s = self._written_s = now_s
            return frame
        return b"" if now_s - self._written_s < QUIET_S else None

    def added_request(self, now_s: float) -> bytes:
        """What to send after the tick's commands."""
        if self.done or self._to_write or now_s - self._asked_s < RETRY_S:
            return b""
        self._asked_s, self._reads = now_s, self._reads + 1
        self.done = self._reads > READS
        return b"" if self.done else vesc.encode(Code.GET_SETTINGS)

    def finding(self) -> str:
        """What the operator should know about the time-out, if anything."""
        if not self.done or (self.is_safe and self._first == self._latest):
            return ""
        remedy = (
            f"In VESC Tool, under App Settings, General, set Timeout to {SAFE_TIMEOUT_MS} ms and "
            f"Timeout Brake Current to {self._brake_current_a:g} A"
        )
        if self._first is None or self._latest is None:
            return (
                f"The time-out of this VESC (firmware {self.firmware_name}) cannot be read, so the "
                f"car may drive on if the computer or the cable dies. {remedy}, and install "
                "firmware 6 or 7 so that this can be checked."
            )
        if self.is_safe:
            return (
                f"The VESC had {_describe(self._first)}. Until it is next switched on, it has "
                f"{_describe(self._latest)}. {remedy} to keep that."
            )
        return (
            f"The VESC has {_describe(self._latest)}, so the car would not stop in time if the "
            f"computer or the cable died. {remedy}."
        )

    def wrong_setting(self) -> str:
        """A setting under which the car would not steer, or never time out."""
        place = "In VESC Tool, under App Settings, General, set"
        if self.outputs and self.outputs.defeats_timeout:
            app = App(self.outputs.app).name.replace("_AND_", " and ")
            return (
                f"The VESC runs its {app} app, which keeps resetting the time-out, so the car "
                f"would drive on if the computer or the cable died. {place} App to Use to UART."
            )
        if self.outputs and not self.outputs.steers:
            return (
                "The VESC's servo output is off, as it is shipped, so the car cannot steer. "
                f"{place} Enable Servo Output to True."
            )
        return ""

    def unread_setting(self) -> str:
        if self.outputs or not self.done:
            return ""
        return (
            f"The servo output and the app of firmware {self.firmware_name} cannot be read. Check "
            "in VESC Tool that the servo output is on, and that no PPM or ADC app runs."
        )

    @property
    def firmware_name(self) -> str:
        return f"{self.firmware[0]}.{self.firmware[1]:02d}" if self.firmware else "unknown"

    def _take_settings(self, firmware: tuple[int, int], payload: bytes) -> None:
        self._latest = timeout = vesc.read_timeout(payload)
        self._first, self.outputs = self._first or timeout, vesc.read_outputs(firmware, payload)
        may_write = firmware[0] in vesc.WRITABLE_MAJORS and self._writes < WRITES
        if timeout and may_write and not self.is_safe:
            settings = vesc.with_timeout(payload, self._made_safe(timeout))
            self._to_write = vesc.wrap(bytes([Code.SET_SETTINGS_UNTIL_BOOT]) + settings[1:])
        else:
            self.done, self._to_write = True, b""

    def _made_safe(self, timeout: Timeout) -> Timeout:
        """A shorter time-out or a stronger brake is left as it is."""
        return Timeout(
            min(timeout.after_ms or SAFE_TIMEOUT_MS, SAFE_TIMEOUT_MS),
            max(timeout.brake_current_a, round(self._brake_current_a, vesc.CURRENT_DECIMALS)),
        )


def _describe(timeout: Timeout) -> str:
    if not timeout.after_ms:
        return "no time-out"
    return f"a time-out of {timeout.after_ms} ms that brakes with {timeout.brake_current_a:g} A"
