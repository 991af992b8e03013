"""Between commands and pulse widths: the host's side, and a model of a hobby servo and ESC."""

import math
from statistics import harmonic_mean

from dualguard.car.actuation import Actuation, BridgeSettings, Drive
from dualguard.car.record import Car
from firmware_bridge.arduino.protocol import FULL_SCALE, Command, Hello, Mode

NO_PULSE = 0
LEAST_DEAD_BAND_US = 20  # More than twice the jitter, so that neutral is never taken for driving.
NEUTRAL_RANGE_US = 60  # The widest that a Hobbywing ESC can be set to.
JITTER_US = 8  # Another interrupt can hold up the end of a pulse; the model overlooks this much.
BRAKING_ALLOWANCE = 1.5  # The firmware cannot see the car stop, so it brakes for longer.
LONGEST_BRAKING_MS = 10_000  # A choice: longer than any stop, and within the protocol's 16 bits.


def hello_for(car: Car, settings: BridgeSettings) -> Hello:
    neutral_us, max_us = settings.throttle_neutral_us, settings.throttle_max_us
    dead_band_us = settings.dead_band_us(car.throttle.command[0])
    top_m_s = car.throttle.speed_m_s[-1]
    stop_s = top_m_s / harmonic_mean(car.full_brake_m_s2(top_m_s * n / 20) for n in range(1, 20, 2))
    return Hello(
        steering_min_us=settings.steering_min_us,
        steering_max_us=settings.steering_max_us,
        brake_us=settings.throttle_brake_us,
        neutral_us=neutral_us,
        drive_us=min(neutral_us + max(dead_band_us, LEAST_DEAD_BAND_US), max_us),
        max_us=max_us,
        brake_ms=min(math.ceil(1000 * BRAKING_ALLOWANCE * stop_s), LONGEST_BRAKING_MS),
        light_brake_us=settings.light_brake_us(dead_band_us),
        reverse_brake_ms=settings.reverse_brake_ms,
        reverse_neutral_ms=settings.reverse_neutral_ms,
    )


def pulses_for(actuation: Actuation, widths: Hello) -> tuple[int, int]:
    """Steering and throttle, in microseconds."""
    steering_span_us = widths.steering_max_us - widths.steering_min_us
    full_us = widths.brake_us if actuation.drive is Drive.REVERSE else widths.max_us
    return (
        round(widths.steering_min_us + (actuation.steering + 1) / 2 * steering_span_us),
        round(widths.neutral_us + actuation.throttle * (full_us - widths.neutral_us)),
    )


def command_for(mode: Mode, actuation: Actuation, widths: Hello, ticket_ms: int) -> Command:
    """The command from version 2 on, with the share of the brake and the stop plan."""
    command = Command(mode, *pulses_for(actuation, widths), ticket_ms)
    if mode is Mode.BRAKE:
        harder_us = actuation.brake * (widths.light_brake_us - widths.brake_us)
        command = command._replace(throttle_us=round(widths.light_brake_us - harder_us))
    if (stop := actuation.stop) is None:
        return command
    return command._replace(
        step_ms=min(max(round(1000 * stop.step_s), 1), 0xFFFF),
        stop_steering=bytes(round((steering + 1) / 2 * FULL_SCALE) for steering in stop.steering),
        stop_brake=bytes(round(share * FULL_SCALE) for share in stop.brake),
    )


class ServoAndEsc:
    """A servo, and an ESC on which a pulse under neutral brakes only once after driving.

    Driving means a pulse beyond both the dead band and the widest neutral range.
    Any other time, that pulse reverses, and `has_reversed` records it.
    """

    def __init__(self, widths: Hello) -> None:
        self.actuation = Actuation()
        self.has_reversed = False
        self.pulses_us: tuple[float, float] = (NO_PULSE, NO_PULSE)  # Steering, throttle.
        self._widths = widths
        self._would_brake = False

    def feed(self, steering_us: float, throttle_us: float) -> None:
        if (steering_us, throttle_us) != self.pulses_us:
            self.pulses_us = (steering_us, throttle_us)
            self.actuation = self._motor(self._steering(steering_us), throttle_us)

    def _steering(self, pulse_us: float) -> float:
        if pulse_us == NO_PULSE:
            return self.actuation.steering
        low_us, high_us = self._widths.steering_min_us, self._widths.steering_max_us
        return min(max(2 * (pulse_us - low_us) / (high_us - low_us) - 1, -1.0), 1.0)

    def _motor(self, steering: float, pulse_us: float) -> Actuation:
        widths = self._widths
        above_us = 0.0 if pulse_us == NO_PULSE else pulse_us - widths.neutral_us
        if above_us < -JITTER_US and not self._would_brake:
            self.has_reversed = True
            full_us = max(widths.neutral_us - widths.brake_us, -above_us)
            return Actuation(Drive.REVERSE, steering, -above_us / full_us)
        if above_us < -JITTER_US and pulse_us <= widths.light_brake_us + JITTER_US:
            return Actuation(Drive.BRAKE, steering, brake=self._brake_share(pulse_us))
        if pulse_us >= widths.drive_us - JITTER_US and above_us > NEUTRAL_RANGE_US:
            self._would_brake = True
        elif self.actuation.drive is Drive.BRAKE:
            self._would_brake = False
        if above_us <= JITTER_US:
            return Actuation(Drive.OFF, steering)
        throttle = min(above_us / (widths.max_us - widths.neutral_us), 1.0)
        return Actuation(Drive.FORWARD, steering, throttle)

    def _brake_share(self, pulse_us: float) -> float:
        light_us, full_us = self._widths.light_brake_us, self._widths.brake_us
        if pulse_us <= full_us + JITTER_US:
            return 1.0
        return max((light_us - pulse_us) / (light_us - full_us), 0.0)
