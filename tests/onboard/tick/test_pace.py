"""The pace dial, and the estimate of the floor's grip that turns it down."""

import math

import numpy as np
import pytest

from dualguard.errors import InputError
from dualguard.sim.plant import varied
from dualguard.wire.messages import Mode, Pace, Quit
from onboard.hil.faults import Fault, Injection
from onboard.hil.hostile import Hostile
from onboard.loop.operator import together
from tests.scenes import calm_rig, drive_laps, lab, speedway

FOLLOWING = {"laps": 0, "follow": True, "samples": 2}


def racing(**more):
    return {"laps": 0, "samples": 128, "cost": "race", **more}


def at(**commands):
    """Each command is sent once, at its time: `t4=Quit()` after four seconds."""
    waiting = {float(name[1:]): command for name, command in commands.items()}

    def operator(now):
        return [waiting.pop(t) for t in list(waiting) if now and now.t >= t]

    return operator


def driven(seen, from_s=0.0, until_s=math.inf):
    return [now for now in seen if now.mode is Mode.DRIVING and from_s < now.t < until_s]


def hardest_turn(seen):
    return np.percentile([abs(now.cornering_m_s2) for now in seen], 90)


def test_half_the_pace_halves_the_cornering_and_raising_it_gives_that_back():
    brt, dial = speedway(), at(t10=Pace(0.5), t30=Pace(1.0), t42=Quit())
    result, seen = drive_laps(brt, operator=dial, rig=calm_rig(brt), **racing())
    full, half, again = (hardest_turn(driven(seen, *s)) for s in ((0, 10), (17, 30), (31, 42)))
    assert half == pytest.approx(full / 2, rel=0.12) and again == pytest.approx(full, rel=0.1)
    assert {now.pace for now in driven(seen, 11, 30)} == {0.5} and not result.outcome.violations


def test_a_pace_that_is_lowered_at_the_edge_of_the_safe_set_keeps_a_hostile_driver_on_the_track():
    brt = speedway()
    for seed in range(4):
        hostile = together(Hostile(brt.track, brt.car.body, seed, 14.0), at(t3=Pace(0.3)))
        result, seen = drive_laps(brt, operator=hostile, seed=seed, **FOLLOWING)
        assert result.outcome.min_clearance_m > 0.05
        assert driven(seen)[-1].ellipse_share == pytest.approx(0.3)


def test_the_pace_makes_a_floor_with_a_third_of_the_grip_safe_from_the_start():
    brt, clearances_m = speedway(), []
    for pace in 1.0, 0.33:
        rig = calm_rig(brt, varied(brt.car, 1.0, 0.33))
        result, _ = drive_laps(brt, operator=at(t8=Quit()), rig=rig, **racing(pace=pace))
        clearances_m.append(result.outcome.min_clearance_m)
    assert clearances_m[0] < 0 < clearances_m[1]


@pytest.mark.parametrize("grip", [1.0, 0.8])
def test_the_car_finds_the_floors_grip_and_the_operator_cannot_raise_the_pace_over_it(grip):
    brt = speedway()
    rig, operator = calm_rig(brt, varied(brt.car, 1.0, grip)), at(t24=Pace(1.0), t25=Quit())
    result, seen = drive_laps(brt, operator=operator, rig=rig, **racing())
    # It may be late by what the car's tolerance covers.
    assert grip - 0.05 * (grip < 1) <= seen[-1].floor_grip <= min(grip / 0.9, 1.0)
    assert seen[-1].pace <= seen[-1].floor_grip and not result.outcome.violations
    told = [event for now in seen for event in now.events if "The floor has" in event]
    assert bool(told) == (grip < 1) and len(told) < 7


@pytest.mark.long
def test_on_a_floor_that_fades_the_car_races_on_more_slowly():
    brt = speedway()
    rig = calm_rig(brt, faults=(Injection(Fault.FADING_FLOOR, 0.0),))
    result, seen = drive_laps(brt, operator=at(t135=Quit()), rig=rig, **racing())
    assert driven(seen)[-1].t > 134 and not result.outcome.violations
    assert seen[-1].pace == pytest.approx(0.6, abs=0.07)


def test_a_car_that_states_no_grip_has_no_pace():
    _, seen = drive_laps(lab(), operator=at(t1=Pace(0.5), t2=Quit()), rig=calm_rig(lab()))
    assert {(now.pace, now.floor_grip, now.ellipse_share) for now in seen} == {(None, None, 1.0)}
    with pytest.raises(InputError, match="Use --speed-cap"):
        drive_laps(lab(), pace=0.5)
