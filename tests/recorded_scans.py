"""A real car's scans, put to the guard at the states in which they were taken."""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.signal import savgol_filter

from calibration.car_file import load_car
from dualguard.car.guard import Control
from dualguard.car.limits import look_ahead, steer_for
from dualguard.car.models import model_of
from dualguard.car.motion import FORCE, SPEED, YAW_RATE, at_rest
from dualguard.car.record import Lidar, Marker
from dualguard.car.safe_set.filter import Reserve
from dualguard.wire.messages import Settings
from dualguard.wire.scan import Scan, encode_scan
from onboard.tick.avoidance import Avoidance
from onboard.tick.estimation import Estimate
from onboard.tick.pace import full_handling
from onboard.tick.supervisor import Checks
from onboard.tick.surroundings import Perception
from tests.kept import kept_brt
from tests.scenes import lane_of
from tracks.load import load_track

LOCALISED = Marker(noise_m=0.01, noise_rad=0.01, wander_m=0.03, wander_rad=0.015)
LIDAR_M = 0.275


def racecar():
    car = load_car("f1tenth")
    limits = replace(car.limits, speed_max_m_s=3.0)
    return replace(car, limits=limits, marker=LOCALISED, lidar=Lidar(forward_m=LIDAR_M))


class RecordedStates:
    """Stands for the estimator. Its poses are always fresh, and no scan moves them."""

    has_state, cars = True, ()
    pose_s, offset, offset_rad = math.inf, 0j, 0.0

    def __init__(self, log):
        self.clock, self._t, yaw = self, log["t"] - log["t"][0], np.unwrap(log["yaw"])
        axle = log["x"] + 1j * log["y"] - LIDAR_M * np.exp(1j * yaw)
        yaw_rate = savgol_filter(yaw, 9, 2, 1, 0.025)
        acceleration = savgol_filter(log["wheel_speed"], 9, 2, 1, 0.025)
        self._rows = axle.real, axle.imag, yaw, log["wheel_speed"].clip(0), yaw_rate, acceleration

    def ours(self, time_s):
        return time_s

    def at(self, time_s):
        x, y, yaw, speed, yaw_rate, force = (np.interp(time_s, self._t, row) for row in self._rows)
        state = at_rest(x, y, yaw)
        state[SPEED], state[YAW_RATE], state[FORCE] = speed, yaw_rate, force
        return state

    def is_overdue(self, time_s):
        return False

    def take_match(self, time_s, pose, gap_s, shares, until_s):
        pass

    def distrust(self):
        pass


class Asked(NamedTuple):
    state: np.ndarray
    full_brake: bool
    surroundings: object


def ask_the_guard(data, name):
    """Whether the car may go on as it does, or set off if it stands."""
    log, car = np.load(data / "scans" / f"racecar_{name}.npz"), racecar()
    brt = kept_brt(load_track(data / "scans" / "stata_basement.yaml"), car, cell_m=0.1)
    lane, settings, limits = lane_of(brt), Settings(car, scans=True), model_of(car).limits
    states = RecordedStates(log)
    perception, guard = Perception(lane, settings, states), Avoidance(brt, lane, settings)
    for n, (now_s, ranges_mm) in enumerate(
        zip(log["t"] - log["t"][0], log["ranges_mm"], strict=True)
    ):
        angles = np.radians([-135, 0.25]).tolist()
        scan = Scan(n, float(now_s), *angles, 0.0, 0.02, 30.0, (ranges_mm / 1000).tolist())
        assert not perception.hear(now_s, [encode_scan(scan)])
        state, around = states.at(now_s), perception.look(now_s, ())
        speed = max(state[3], limits.speed_min_m_s)
        steer = steer_for(limits, speed, state[YAW_RATE] / speed)
        estimate = Estimate(
            Checks(now_s),
            full_handling(brt, settings),
            ahead=look_ahead(limits, state),
            reserve=Reserve(brt.margin.total_m),
            surroundings=around,
        )
        guard.reset()
        control = guard.filter(estimate, Control(speed, steer, speed, steer), stopping=False)
        yield Asked(state, control.speed_m_s == 0, around), perception.scans.picture
