"""The shakedown on simulated cars, most of which are not what their file says."""

import json
import signal

import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.outside import record_routine
from calibration.car_file import load_car, save_car
from calibration.fit.calibrate import calibrate
from calibration.fit.shakedown import with_shakedown
from calibration.logs.runs import read_run
from dualguard.car.record import Shakedown
from dualguard.errors import InputError
from dualguard.sim.plant import varied
from dualguard.wire.messages import Mode, Quit
from onboard.hil.faults import Fault, Injection
from onboard.hil.replay import replay
from onboard.hil.rig import DirectRig
from onboard.hil.world import RigSettings
from onboard.run.logbook import Logbook
from onboard.run.preflight import check_grip
from onboard.shakedown.stages import ShakedownDrive
from tests.calibration.floor import base_of, room_m, square
from tests.scenes import calm_rig, circuit, record
from tracks.brt.solve import compute_brt

RACER = load_car("f1tenth")
SLOW = replace(RACER, limits=replace(RACER.limits, speed_max_m_s=4.0))
FLOOR = square(8)


def shake(true=SLOW, start=(0.0, 0.0, 0.0), faults=(), stages=99, **more):
    """It is interrupted after so many stages."""
    rig, rooms_m = DirectRig(RigSettings(true, start, faults=faults)), []

    def interrupted(now):
        rooms_m.append(room_m(FLOOR, true.body, rig.world.outcome.final))
        return [Quit()] * (len(drive.stages) >= stages)

    drive = ShakedownDrive(rig, FLOOR, SLOW, interrupted, **more)
    outcome = drive.run(lambda *told: None)
    assert min(rooms_m) > 0 and rig.finish().final.speed == 0
    return outcome


@pytest.mark.long
def test_a_file_that_overstates_the_grip_is_lowered_under_what_the_tyres_give():
    outcome = shake(varied(SLOW, mass=1.0, grip=0.65))  # They peak at 6.5 m/s^2.
    assert 4 < outcome.shown.cornering_m_s2 < 6.5
    assert any(stage.trouble for stage in outcome.stages) and outcome.duration_s < 180


def test_a_car_in_the_run_off_drives_back_inside_the_walls():
    outcome = shake(start=(3.2, -1.0, np.pi / 2), stages=1)
    assert outcome.stages[0].trouble is None and outcome.stages[0].top_m_s > 2
    assert (outcome.shown, outcome.failure) == (None, "Interrupted.")


@pytest.mark.parametrize(
    ("fault", "cause"), [(Fault.POSE_LOSS, "no fresh poses"), (Fault.LOOP_STALL, "stalled")]
)
def test_a_fault_that_is_not_the_cars_own_ends_it_with_its_cause_and_blames_no_limit(fault, cause):
    outcome = shake(faults=(Injection(fault, 2.0),))
    assert outcome.cut_short and cause in outcome.failure and not outcome.stages


def test_trouble_counts_even_if_the_operator_interrupts_its_stage():
    rig = DirectRig(RigSettings(varied(SLOW, mass=1.0, grip=0.3), (0.0, 0.0, 0.0)))
    stopping = []

    def alarmed(now):
        stopping.append(bool(now and now.mode is Mode.BRAKING))
        return [Quit()] * any(stopping)

    outcome = ShakedownDrive(rig, FLOOR, SLOW, alarmed).run(lambda *told: None)
    assert outcome.failure == "Interrupted." and outcome.stages[0].trouble


def test_a_stage_is_a_run_that_replays_and_whose_limits_no_fit_takes_for_shown(tmp_path):
    logbook = Logbook(tmp_path / "car.toml", "shakedown", SLOW, simulated=True, lockstep=True)
    shake(faults=(Injection(Fault.POSE_LOSS, 2.0),), logbook=logbook)
    (run,) = (tmp_path / "car.runs").glob("*.mcap")
    assert replay(run, {}).failure == ""
    driven = read_run(run).driven
    assert (driven.shakedown, driven.grip, driven.link) == (None, None, SLOW.link)


@pytest.mark.long
def test_after_ctrl_c_the_command_keeps_what_held_and_goes_on_from_there(cli, spawn, tmp_path):
    save_car(tmp_path / "fitted.toml", SLOW, "NOT MEASURED: something")
    save_car(tmp_path / "car.toml", RACER)
    command = "onboard", "shakedown", "--sim", "--lockstep", "--area=-4,-4,4,4", "--json"
    command += "--car", "fitted.toml", "-o", "car.toml"
    process = spawn(*command)
    next(line for line in process.stderr if line.startswith("Stage 4"))
    process.send_signal(signal.SIGINT)
    output, said = process.communicate()
    first = json.loads(output)
    assert (process.returncode, first["passed"]) == (1, False) and "add --resume" in said
    so_far = load_car(tmp_path / first["unfinished"]).shakedown
    held = [stage["cornering_m_s2"] for stage in first["stages"] if not stage["trouble"]]
    assert so_far.at_the_limit and 0.9 * min(held) < so_far.cornering_m_s2 <= max(held)
    assert load_car(tmp_path / "car.toml") == RACER

    done = cli(*command, "--resume")
    result, car = json.loads(done.stdout), load_car(tmp_path / "car.toml")
    assert (done.returncode, result["passed"]) == (0, True) and "Stage 4:" not in done.stderr
    assert result["stages"][:3] == first["stages"][:3]
    assert len(result["stages"]) >= 5 and result["duration_s"] < 180
    assert result["cornering_m_s2"] == car.shakedown.cornering_m_s2 >= 7
    assert replace(car, shakedown=None) == SLOW and car.shakedown.speed_m_s > 3
    for side in ("left_m_s2", "right_m_s2"):
        assert max(stage[side] for stage in result["stages"]) > 0.7 * car.shakedown.cornering_m_s2
    assert "# NOT MEASURED: something" in (tmp_path / "car.toml").read_text()
    assert (tmp_path / result["picture"]).stat().st_size > 10_000
    assert len(list((tmp_path / result["runs"]).glob("*.mcap"))) >= len(result["stages"])
    assert not (tmp_path / first["unfinished"]).exists()
    assert "no unfinished shakedown" in cli(*command, "--resume").stderr


@pytest.mark.long
def test_a_car_that_no_limit_suits_fails_in_time():
    outcome = shake(faults=(Injection(Fault.WEAK_STEERING, 0.0),))
    assert outcome.shown is None and outcome.duration_s < 180


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--car", "paper", "--sim", "-o", "new.toml"), "states no grip"),
        (("--car", "f1tenth", "-o", "new.toml"), "needs --pose and --serial"),
        (("--car", "car.toml", "--sim", "-o", "car.toml"), "is also an input"),
        (("--car", "car.toml", "--sim", "-o", "taken.toml"), "Cannot make the folder taken.runs"),
    ],
)
def test_the_command_refuses_before_it_drives(cli, tmp_path, flags, words):
    save_car(tmp_path / "car.toml", SLOW)
    (tmp_path / "taken.runs").touch()
    done = cli("onboard", "shakedown", "--area=-4,-4,4,4", *flags)
    assert done.returncode == 2 and words in done.stderr


@pytest.mark.parametrize(
    ("key", "absurd"),
    [
        (f"{axis}_m_s2", each)
        for axis in ("cornering", "braking", "acceleration")
        for each in (0.01, 30)
    ]
    + [("speed_m_s", 20)],
)
def test_a_file_whose_shakedown_is_absurd_beside_its_fit_is_refused(tmp_path, key, absurd):
    sound = Shakedown(3.5, 8.0, 4.0, 4.0)
    save_car(
        path := tmp_path / "car.toml", replace(SLOW, shakedown=replace(sound, **{key: absurd}))
    )
    with pytest.raises(InputError, match=f"shakedown.{key} is {absurd}, .* onboard shakedown"):
        load_car(path)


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
    slower = replace(SLOW, grip=replace(SLOW.grip, cornering_m_s2=4.0))
    kept, (warning,) = with_shakedown(slower, base, [read_run(tmp_path / "run.mcap")], None)
    assert kept == slower and "too unlike the new fit" in warning
    fresh = calibrate([log], shaken, hold_out=False)
    assert fresh.car.shakedown is None and "shakedown is left out" in " ".join(fresh.warnings)
