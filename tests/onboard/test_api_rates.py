"""`SafeController.step` at other rates than 50 Hz, round a car with tyres that can slide."""

import itertools

import numpy as np
import pytest

from dualguard.car.actuation import Actuation, Drive
from dualguard.sim.physics import STEP_S
from dualguard.sim.plant import Plant, TrueState
from onboard.api import SafeController
from tests.scenes import circuit, lab
from tracks.clearance import Walls

GAPS_S = {
    **{f"{hz} Hz": (1 / hz, 1 / hz) for hz in (50, 51, 60, 66, 99, 100, 333)},
    "jittered": (0.002, 0.02),
    "jittered round 50 Hz": (0.016, 0.024),
}


def call_times(rate, rng):
    return itertools.accumulate(rng.uniform(*GAPS_S[rate]) for _ in itertools.count())


def drive(brt, rate, seed, duration_s, hostile=True):
    """The least clearance, the mean speed and any stop. Calls fall on the plant's 2 ms steps."""
    car, rng = brt.car, np.random.default_rng(seed)
    controller = SafeController(brt, cost="race")
    plant = Plant(car, TrueState(*brt.track.start), car.response.delay_s)
    calls, due_s, states, demand = call_times(rate, rng), 0.0, [], None
    for step in range(round(duration_s / STEP_S)):
        if hostile and step % round(0.6 / STEP_S) == 0:
            demand = 20.0 * (rng.random() > 0.1), rng.choice([-1, -0.1, 0, 0.1, 1])
        if step * STEP_S > due_s - STEP_S / 2:
            due_s, pose = next(calls), car.marker.from_axle(*plant.state[:3])
            speed, steer = controller.step(step * STEP_S, pose, demand)
            wheels, throttle = car.steering.command_for(steer), car.throttle.command_for(speed)
            sent = Actuation(Drive.FORWARD if speed else Drive.BRAKE, wheels, throttle)
        states.append(plant.step(sent)[:4])
    path = np.array(states)
    clearance_m = Walls(brt.track).clearance(car.body, path[:, :3]).min()
    return clearance_m, path[:, 3].mean(), controller.stop_reason


@pytest.mark.parametrize("rate", GAPS_S)
def test_no_command_is_held_for_longer_than_the_margin_pays_for(rate, monkeypatch):
    controller, ticks_s = SafeController(lab()), []
    tick = controller._tick
    monkeypatch.setattr(controller, "_tick", lambda t, wish: ticks_s.append(t) or tick(t, wish))
    for t in itertools.islice(call_times(rate, np.random.default_rng(0)), 100):
        controller.step(t, None)
    holds_s = np.diff(ticks_s)[5:]
    assert holds_s.max() <= max(0.021, GAPS_S[rate][1]) and holds_s.mean() > 0.01


@pytest.mark.parametrize("rate", ["60 Hz", "jittered"])
def test_a_hostile_driver_stays_on_the_track(rate):
    clearance_m, speed_m_s, stop_reason = drive(circuit(), rate, 0, 6)
    assert clearance_m > 0 and speed_m_s > 1.5 and stop_reason == ""


@pytest.mark.long
@pytest.mark.parametrize(
    ("scene", "rate"), [*((circuit, rate) for rate in GAPS_S), (lab, "66 Hz"), (lab, "jittered")]
)
def test_hostile_drivers_and_the_planner_stay_on_the_track_at_every_rate(scene, rate):
    for hostile in (True, False):
        clearance_m, speed_m_s, stop_reason = drive(scene(), rate, 1, 8, hostile)
        assert clearance_m > 0 and stop_reason == ""
        assert speed_m_s > scene().car.limits.speed_max_m_s / 4
