"""The Python API round a simulator that is not ours."""

from collections import deque

import numpy as np
import pytest

from judge.car import size_of
from judge.cars import Gym
from judge.referee import trace_of, verdict_on
from onboard.api import SafeController, compute_brt, load_track
from tests.outside.calibrated import calibrated

pytestmark = pytest.mark.long


def test_the_gyms_car_with_40_ms_of_delay_and_a_hostile_driver_touches_nothing():
    brt = compute_brt(load_track("circuit", direction="cw"), calibrated("gym", 8, 30))
    controller, car, random = SafeController(brt), Gym(), np.random.default_rng(0)
    car.place(*brt.track.start)
    on_the_way, rows = deque([(0.0, 0.0)] * 4), []
    for step in range(12_000):
        if step % 60 == 0:
            demand = 20.0 * (random.random() > 0.1), random.choice([-1, -0.1, 0, 0.1, 1])
        rows.append((step / 100, *car.axle()))
        pose = brt.car.marker.from_axle(*car.axle()[:3])
        on_the_way.append(controller.step(step / 100, pose, demand))
        speed, steer = on_the_way.popleft()
        for _ in range(5):
            car.step((steer, speed, 0.0))
    trace = trace_of(rows)
    clearance_m = verdict_on("circuit", trace, size_of(car)).clearance_m
    print(f"Least clearance {clearance_m:.3f} m at a mean of {trace['speed'].mean():.2f} m/s.")
    assert clearance_m > 0 and controller.stop_reason == ""
    assert trace["speed"].mean() > 2.5
