import math

import jax.numpy as jnp
import numpy as np
import pytest

from dualguard import InputError
from examples import own_plant
from examples.pure_pursuit import pure_pursuit
from onboard.api import (
    Guard,
    SafeController,
    Simulator,
    compute_brt,
    load_brt,
    load_car,
    load_track,
)
from tests.kept import kept_brt
from tests.scenes import circuit, lab, stadium
from tracks.clearance import Walls


def pursue(brt, speed, guard=None):
    simulator = Simulator(brt.track, brt.car, disturbance="worst")
    while simulator.laps < 1 and simulator.clearance_m > 0 and simulator.time_s < 30:
        state = simulator.state
        command = speed, pure_pursuit(brt.track, brt.car, state)
        simulator.step(*(guard.filter(state, *command) if guard else command))
    return simulator


def test_flat_out_pure_pursuit_crashes_without_the_filter_and_laps_with_it():
    assert pursue(circuit(), 8.0).clearance_m <= 0
    guarded = pursue(circuit(), 8.0, Guard(circuit()))
    assert (guarded.laps, guarded.clearance_m > 0) == (1, True)
    assert guarded.time_s < 17


@pytest.mark.parametrize("apart_m, sides", [(0.14, "LRLRRR"), (0.3, "LRLRLR")])
def test_a_guard_remembers_one_fast_cars_wavering_but_not_other_cars(apart_m, sides):
    guard = Guard(kept_brt(stadium(30, 9.0, 12.0), load_car("f1tenth"), 0.25))
    at_the_wall = [(0, -11.5 - apart_m * n, -math.pi / 2 + 0.3 * (-1) ** n, 7.0) for n in range(6)]
    steers = [guard.filter(state, 7.0, 0.0).steer for state in at_the_wall]
    assert "".join("L" if steer > 0 else "R" for steer in steers) == sides


def test_the_papers_car_is_guarded_too(lab_brt):
    guard = Guard(load_brt(str(lab_brt)))
    start = (*lab().track.start, 1.0)
    assert guard.value(start) > guard.margin
    assert guard.filter(start, 1.0, 0.05) == (1.0, 0.05)
    simulator = pursue(lab(), 1.4, guard)
    assert (simulator.laps, simulator.clearance_m > 0) == (1, True)


@pytest.mark.parametrize(
    ("state", "command"),
    [
        ((0, 0, 0), (1, 0)),
        ((0, math.nan, 0, 1), (1, 0)),
        ((0, 0, 0, 1), (1, math.inf)),
        (None, (1, 0)),
        ("1234", (1, 0)),
        ((0, 0, 0, 1), ("1", 0)),
        ((0, 0, 0, 1e4), (1, 0)),
        ((1e300, 0, 0, 1), (1, 0)),
        ((0, 0, 0, 1), (10**400, 0)),
        ((0, 0, 0, 1), (np.zeros(2), 0)),
    ],
)
def test_a_senseless_state_or_command_is_refused(state, command):
    with pytest.raises(InputError, match="all finite"):
        Guard(lab()).filter(state, *command)


@pytest.mark.parametrize(
    "call",
    [
        lambda: Guard("lab.brt"),
        lambda: SafeController(None),
        lambda: SafeController(lab(), cost="fast"),
        lambda: SafeController(lab(), cost=["race"]),
        lambda: SafeController(lab(), cost="race", extends="race"),
        lambda: SafeController(lab(), cost=lambda step: step.sped),
        lambda: SafeController(lab(), cost=lambda step: step.speed, extends="fast"),
        lambda: SafeController(lab(), seed=-1),
        lambda: Simulator("lab", lab().car),
        lambda: Simulator(lab().track, "paper"),
        lambda: Simulator(lab().track, lab().car, seed=0.5),
        lambda: compute_brt(lab().car, lab().track),
        lambda: load_brt(3),
        lambda: load_car(3),
        lambda: load_track(None),
        lambda: SafeController(lab()).step("now", (0, 0, 0)),
        lambda: SafeController(lab()).step(0, (0, 0)),
        lambda: SafeController(lab()).step(0, (0, 0, math.nan)),
        lambda: SafeController(lab()).step(0, (0, 0, 0), 3.0),
    ],
)
def test_an_argument_of_the_wrong_kind_is_refused(call):
    with pytest.raises(InputError):
        call()


@pytest.mark.parametrize(("t", "words"), [(5.0, "must rise"), (5.05, "at least every")])
def test_a_clock_that_stands_or_leaps_is_refused(t, words):
    controller = SafeController(lab())
    controller.step(5.0, lab().track.start)
    with pytest.raises(InputError, match=words):
        controller.step(t, lab().track.start)


def test_the_safe_speed_falls_toward_a_wall_and_the_filter_keeps_under_it():
    guard, (x, y, yaw) = Guard(circuit()), circuit().track.start
    assert guard.safe_speed((x, y, yaw, 0)) == 8.0
    assert guard.safe_speed((x, y + 50, yaw, 0)) == 0.0
    safe_m_s = guard.safe_speed((x, y, yaw + 0.6, 0))
    assert 1 < safe_m_s < 6
    assert guard.value((x, y, yaw + 0.6, safe_m_s)) == pytest.approx(guard.margin)
    assert guard.filter((x, y, yaw + 0.6, safe_m_s + 0.5), 8.0, 0.0).speed < safe_m_s


def actions(kind, car, random):
    """As a policy explores: fresh noise in each tick, a command held, or jabs of the throttle."""
    top, lock = car.limits.speed_max_m_s, car.limits.steer_max_rad
    while True:
        if kind == "gaussian":
            yield random.normal(top / 2, top / 2), random.normal(0, lock)
        elif kind == "held":
            yield from [(random.uniform(0, top), random.uniform(-lock, lock))] * random.integers(
                5, 75
            )
        else:
            steer = random.uniform(-lock, lock)
            for speed in (top, 0.0):
                yield from [(speed, steer)] * random.integers(1, 30)


def explore(brt, kind, disturbance, seed, seconds=10):
    guard = Guard(brt)
    simulator = Simulator(brt.track, brt.car, disturbance=disturbance, seed=seed)
    wanted, state = actions(kind, brt.car, np.random.default_rng(seed)), simulator.state
    while simulator.time_s < seconds:
        state = simulator.step(*guard.filter(state, *next(wanted)))
    return simulator.clearance_m


@pytest.mark.parametrize("kind", ["gaussian", "held", "stop-go"])
@pytest.mark.parametrize("scene", [lab, circuit])
def test_an_exploring_policy_touches_nothing_behind_the_guard(scene, kind):
    assert min(explore(scene(), kind, "worst", seed) for seed in range(3)) > 0


@pytest.mark.parametrize("demand", [(8.0, 0.0), None], ids=["reckless", "planner"])
def test_a_plant_of_ones_own_laps_through_the_real_tick(demand):
    poses, stop_reason = own_plant.lap(circuit(), demand)
    assert stop_reason == "" and 1000 < len(poses) < 3000
    assert Walls(circuit().track).clearance(circuit().car.body, np.array(poses)).min() > 0


@pytest.mark.long
def test_a_function_extends_race_with_a_slow_stretch():
    def slow_stretch(step):
        limit_m_s = 2.5 + jnp.maximum(abs(step.station - 11) - 2, 0)
        return 0.1 * jnp.maximum(step.speed - limit_m_s, 0)

    brt = circuit()
    controller = SafeController(brt, cost=slow_stretch, extends="race")
    plant, seen = own_plant.Plant(brt.car, brt.track.start), []
    for n in range(600):
        plant.step(controller.step(n * own_plant.STEP_S, plant.pose))
        if state := controller.state:
            seen.append((brt.track.locate(np.array(state[:2])).station_m[0], state.speed))
    stations_m, speeds = np.array(seen).T
    assert speeds[abs(stations_m - 11) < 1.5].max() < 2.8
    assert speeds[stations_m < 9].max() > 4.5 and speeds[stations_m > 13].max() > 4


def test_the_controller_says_why_it_waits_or_stopped_and_starts_again_after_a_reset():
    controller, (x, y, yaw) = SafeController(lab()), lab().track.start
    assert (controller.state, controller.safe_speed) == (None, 0)
    commands = [controller.step(n / 50, (x, y, yaw + math.pi)) for n in range(25)]
    assert "backwards" in controller.refusal and {speed for speed, _ in commands} == {0}
    for _ in range(2):
        controller.reset()
        commands = [controller.step(n / 50, (x, y, yaw) if n < 15 else None) for n in range(50)]
        assert commands[14].speed > 0 and commands[-1].speed == 0
        assert (controller.refusal, controller.stop_reason) == ("", "stale_pose")
