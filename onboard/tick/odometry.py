"""The gyro and the wheel speed: into the car's units and time, and dropped if they are wrong."""

import math
from collections import deque
from statistics import median

from dualguard.car.margin import AT_REST_M_S
from dualguard.car.motion import FORCE, SPEED
from dualguard.car.observer import SLOWEST_WHEELS_M_S, wheel_error_m_s
from dualguard.car.record import Car, Gyro, WheelSpeed
from firmware_bridge.latch import LinkStatus
from onboard.tick.estimator import GYRO, WHEELS, Estimator

SILENT_S = 0.5  # A link that is down stops the car sooner, and says so itself.
LONGEST_GAP_S = 0.1  # What happened over a longer one is unknown.
REPEATS = 5  # A live sensor's noise changes its reading, at least while the car moves.
BIAS_READINGS, LEAST_READINGS = 100, 5  # Their median is not moved by a hand that turns the car.
# Over this long, the gyro must turn as the poses do: within five times their error, and this share
# of the turn for its scale and its delay.
WINDOW_S, TURN_SHARE, LEAST_RAD = 0.3, 0.25, 0.03
# Under forces as gentle as these no wheel spins, so wheels that are off by so much more than the
# estimate can be, and for so far, are wrong.
GENTLE_M_S2, WRONG_SHARE, WRONG_M = 2.0, 0.08, 0.3
# Wheels that part from the estimate by so much have locked or spun, and had begun to before. The
# observer follows any braking that a car file allows to within half of this.
GATE_M_S, GATE_SHARE = 0.15, 0.03


class Sensor:
    def __init__(self, name: str, estimator: Estimator) -> None:
        self._name, self._estimator = name, estimator
        self._heard_s = self._read_s = -math.inf
        self._last, self._repeats = math.nan, 0
        self._fault = ""

    def warning(self, now_s: float, link_ready: bool) -> str:
        if not link_ready or self._heard_s == -math.inf:
            self._heard_s = now_s
        fault = self._fault or ("sends nothing" if now_s - self._heard_s > SILENT_S else "")
        return fault and (
            f"The {self._name} {fault}, so the car drives on without it, and a stop without poses "
            "is less sure. Check it with onboard check, and calibrate again."
        )

    def _gap_s(self, now_s: float, time_s: float, reading: float, moves: bool) -> float:
        """Since the last reading, or 0 if this one does not count."""
        self._heard_s, gap_s = now_s, time_s - self._read_s
        self._repeats = self._repeats + 1 if moves and reading == self._last else 0
        self._read_s, self._last = max(time_s, self._read_s), reading
        if self._repeats >= REPEATS:
            self._drop("has frozen")
        return gap_s if 0 < gap_s < LONGEST_GAP_S and not self._fault else 0.0

    def _drop(self, fault: str) -> None:
        self._fault = self._fault or fault
        self._estimator.withdraw(self._name)


class GyroSensor(Sensor):
    def __init__(self, car: Car, gyro: Gyro, estimator: Estimator) -> None:
        super().__init__(GYRO, estimator)
        self._gyro, marker = gyro, car.marker
        self._error_rad = math.sqrt(2) * math.hypot(marker.noise_rad, marker.wander_rad)
        self._at_rest: deque[float] = deque(maxlen=BIAS_READINGS)
        self._bias = self._rate = self._heading = 0.0
        # At each pose: its time, its yaw less the gyro's heading, and all that the gyro has turned.
        self._apart: deque[tuple[float, float, float]] = deque()
        self._turned_rad = 0.0

    def take(self, now_s: float, link: LinkStatus, speed_m_s: float, parked: bool) -> None:
        for sent_s, *axes in link.gyro:
            time_s = sent_s - self._gyro.late_s
            rate = sum(a * b for a, b in zip(self._gyro.rad_s_per_unit, axes, strict=True))
            gap_s = self._gap_s(now_s, time_s, rate, speed_m_s > SLOWEST_WHEELS_M_S)
            if parked and speed_m_s < AT_REST_M_S:
                self._at_rest.append(rate)
                self._bias = median(self._at_rest)
            rate -= self._bias
            self._heading += (self._rate + rate) / 2 * gap_s
            self._turned_rad += abs(rate) * gap_s
            self._rate = rate
            if parked or not gap_s or len(self._at_rest) < LEAST_READINGS:
                self._apart.clear()
            else:
                self._estimator.take_gyro(time_s, rate, gap_s)
        self._compare()

    def _compare(self) -> None:
        time_s, _, _, yaw = self._estimator.measurements[-1]
        since_s, apart = time_s - self._read_s, self._apart
        believed = time_s == self._estimator.pose_s and not self._fault
        if not believed or abs(since_s) > LONGEST_GAP_S or (apart and time_s <= apart[-1][0]):
            return
        apart.append((time_s, yaw - self._heading - self._rate * since_s, self._turned_rad))
        while time_s - apart[0][0] > WINDOW_S:
            apart.popleft()
        allowed_rad = LEAST_RAD + 5 * self._error_rad + TURN_SHARE * (apart[-1][2] - apart[0][2])
        if abs(math.remainder(apart[-1][1] - apart[0][1], math.tau)) > allowed_rad:
            self._drop("does not turn as the poses do")


class WheelSensor(Sensor):
    def __init__(self, wheels: WheelSpeed, estimator: Estimator) -> None:
        super().__init__(WHEELS, estimator)
        self._wheels, self._wrong_m, self._slipped_s = wheels, 0.0, -math.inf

    def take(self, now_s: float, link: LinkStatus, speed_m_s: float, parked: bool) -> None:
        for sent_s, reading in link.wheel_speed:
            time_s, wheels_m_s = sent_s - self._wheels.late_s, self._wheels.m_s_per_unit * reading
            state = self._estimator.at(time_s)
            # Wheels that are locked read 0, and a steady speed may well repeat a reading.
            changes = abs(state[FORCE]) > GENTLE_M_S2 and wheels_m_s > SLOWEST_WHEELS_M_S
            if not (gap_s := self._gap_s(now_s, time_s, reading, changes)) or parked:
                continue
            estimator, error_m_s = self._estimator, abs(wheel_error_m_s(state, wheels_m_s))
            if not estimator.is_overdue(min(time_s, now_s)):
                if abs(state[FORCE]) < GENTLE_M_S2:
                    error_m_s -= SLOWEST_WHEELS_M_S + WRONG_SHARE * state[SPEED]
                    self._wrong_m = max(0.0, self._wrong_m + error_m_s * gap_s)
                if self._wrong_m > WRONG_M:
                    self._drop("is not the speed that the poses show")
            elif self._slipped_s < estimator.pose_s and state[SPEED] > 2 * SLOWEST_WHEELS_M_S:
                if error_m_s < GATE_M_S + GATE_SHARE * state[SPEED]:
                    estimator.take_wheel_speed(time_s, wheels_m_s, gap_s)
                else:  # They count again once the poses are back.
                    self._slipped_s = time_s
                    estimator.withdraw(WHEELS)


def sensors_of(car: Car, estimator: Estimator) -> list[GyroSensor | WheelSensor]:
    gyro = [GyroSensor(car, car.gyro, estimator)] if car.gyro else []
    return [*gyro, *([WheelSensor(car.wheel_speed, estimator)] if car.wheel_speed else [])]
