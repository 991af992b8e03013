"""The shakedown on simulated cars, most of which are not what their file says."""

import json

import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.outside import record_routine
from calibration.car_file import load_car, save_car
from calibration.fit.calibrate import calibrate
from calibration.logs.runs import read_run
from dualguard.car.record import Shakedown
from dualguard.sim.plant import varied
from dualguard.wire.messages import Quit
from onboard.hil.faults import Fault, Injection
from onboard.hil.rig import DirectRig
from onboard.hil.world import RigSettings
from onboard.run.preflight import check_grip
from onboard.shakedown.stages import ShakedownDrive
from tests.calibration.floor import base_of, room_m, square
from tests.scenes import calm_rig, circuit, record
from tracks.brt.solve import compute_brt

RACER = load_car("f1tenth")
SLOW = replace(RACER, limits=replace(RACER.limits, speed_max_m_s=4.0))
FLOOR = square(8)


def shake(true=SLOW, start=(0.0, 0.0, 0.0), faults=(), stages=99):
    """It is interrupted after so many stages."""
    rig, rooms_m = DirectRig(RigSettings(true, start, faults=faults)), []

    def interrupted(now):
        rooms_m.append(room_m(FLOOR, true.body, rig.world.outcome.final))
        return [Quit()] * (len(drive.stages) >= stages)

    drive = ShakedownDrive(rig, FLOOR, SLOW, interrupted)
    outcome = drive.run(lambda *told: None)
    assert min(rooms_m) > 0 and rig.finish().final.speed == 0
    return outcome


@pytest.mark.long
def test_a_file_that_overstates_the_grip_is_lowered_under_what_the_tyres_give():
    outcome = shake(varied(SLOW, mass=1.0, grip=0.65))  # They peak at 6.5 m/s^2.
    assert 4 < outcome.shown.cornering_m_s2 < 6.5
    assert any(stage.trouble for stage in outcome.stages) and outcome.duration_s < 180


def test_a_car_in_the_run_off_drives_back_inside_the_walls_and_an_interruption_shows_nothing():
    outcome = shake(start=(3.2, -1.0, np.pi / 2), stages=1)
    assert outcome.stages[0].trouble is None and outcome.stages[0].top_m_s > 2
    assert (outcome.shown, outcome.failure) == (None, "Interrupted.")


def test_a_fault_that_is_not_the_cars_own_ends_it_with_its_cause():
    outcome = shake(faults=(Injection(Fault.POSE_LOSS, 2.0),))
    assert outcome.shown is None and "no fresh poses" in outcome.failure


@pytest.mark.long
def test_a_car_that_no_limit_suits_fails_in_time():
    outcome = shake(faults=(Injection(Fault.WEAK_STEERING, 0.0),))
    assert outcome.shown is None and outcome.duration_s < 180


@pytest.mark.long
def test_the_command_raises_what_has_room_keeps_the_notes_and_draws_a_picture(cli, tmp_path):
    save_car(tmp_path / "fitted.toml", SLOW, "NOT MEASURED: something")
    flags = "--sim", "--lockstep", "--area=-4,-4,4,4", "--car", "fitted.toml", "--json"
    done = cli("onboard", "shakedown", *flags, "-o", "car.toml")
    result, car = json.loads(done.stdout), load_car(tmp_path / "car.toml")
    assert (done.returncode, result["passed"]) == (0, True) and "Stage 2:" in done.stderr
    assert result["cornering_m_s2"] == car.shakedown.cornering_m_s2 >= 8
    assert replace(car, shakedown=None) == SLOW and car.shakedown.speed_m_s > 3
    assert "# NOT MEASURED: something" in (tmp_path / "car.toml").read_text()
    assert (tmp_path / result["picture"]).stat().st_size > 10_000


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--car", "paper", "--sim", "-o", "new.toml"), "states no grip"),
        (("--car", "f1tenth", "-o", "new.toml"), "needs --pose and --serial"),
        (("--car", "car.toml", "--sim", "-o", "car.toml"), "is also an input"),
    ],
)
def test_the_command_refuses_before_it_drives(cli, tmp_path, flags, words):
    save_car(tmp_path / "car.toml", SLOW)
    done = cli("onboard", "shakedown", "--area=-4,-4,4,4", *flags)
    assert done.returncode == 2 and words in done.stderr


def test_check_says_when_a_file_has_had_none():
    (without,) = check_grip(SLOW)
    (tested,) = check_grip(replace(SLOW, shakedown=Shakedown(3.5, 8.0, 4.0, 4.0)))
    assert (without.verdict, tested.verdict) == ("warning", "ok")
    assert "onboard shakedown" in without.warning


@pytest.mark.long
def test_a_fit_from_laps_keeps_it_and_extends_its_speed_and_a_new_calibration_does_not(tmp_path):
    shaken = replace(SLOW, shakedown=Shakedown(3.0, 8.2, 4.0, 4.0))
    brt, base = compute_brt(circuit().track, shaken), base_of(SLOW)
    record(tmp_path / "run.mcap", brt, rig=calm_rig(brt))
    log = record_routine(DirectRig(RigSettings(SLOW, (0.0, 0.0, 0.0))), FLOOR, base)
    refitted = calibrate([log, read_run(tmp_path / "run.mcap")], base, hold_out=False)
    assert refitted.car.shakedown == Shakedown(1.25 * 3.0, 8.2, 4.0, 4.0)
    fresh = calibrate([log], shaken, hold_out=False)
    assert fresh.car.shakedown is None and "shakedown is left out" in " ".join(fresh.warnings)
