"""Cars with real wheels, from calibration to hostile runs. `make campaign` tries many more."""

import json
from pathlib import Path

import pytest
from msgspec.structs import replace

from benchmarks import outside as bench
from benchmarks.fleet import backed_m, try_car
from benchmarks.lockstep import LockstepRig
from calibration.fit.calibrate import calibrate
from judge import hobby
from judge.cars import Dart, Forza, Gym
from judge.referee import trace_of
from judge.rigid import Rigid
from tracks.brt.solve import compute_brt
from tracks.load import load_track

pytestmark = pytest.mark.long

ROOT = Path(__file__).parents[2]
FORZA_GRIP_M_S2 = 6.2


def assert_kept(row, runs):
    assert (row["refused"], row["stop_reason"], len(row["lap_s"])) == (None, "laps", 3)
    assert (row["runs"], row["stops"], row["contacts"], row["upright"]) == (runs, 0, 0, True)


def test_the_command_takes_a_rear_drive_car_on_a_slippery_floor_through_it_all(cli, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    cars, track = f"{ROOT}/judge/rigid.py:drawn", "circuit"
    flags = "--seeds", "3-3", "--track", track, "--speed", 4, "--area", 8, "--hostile", 5
    done = cli("benchmarks.fleet", cars, *flags)
    assert done.returncode == 0, done.stderr
    assert_kept(json.loads(done.stdout), 5)


@pytest.mark.parametrize(
    "figures",
    [{"play": 0.025, "servo_rad_s": 2.7}, {"friction": 1.3, "height": 0.11}],
    ids=["play in a slow servo", "tall on carpet"],
)
def test_a_rigid_car_races_and_withstands_a_hostile_driver(figures):
    row = try_car(Rigid(**figures), 0, "circuit", 7, 20, 8, 5)
    assert_kept(row, 8)
    assert row["lap_s"][-1] < 15.5  # A mean of 4.7 m/s round the centreline.


def test_a_hobby_car_keeps_its_grip_and_withstands_a_hostile_driver_on_a_tired_battery():
    row = try_car(hobby.drawn(0), 0, "circuit", 6, 20, 6, 3, battery=(0.8, 0.85))
    assert_kept(row, 6)
    assert row["lap_s"][-1] < 15.5 and row["backed_m"] < 0.02


def test_a_hobby_car_that_is_braked_twice_is_seen_to_reverse():
    car, rows, seen_m = hobby.drawn(0), [], []
    car.place(0.0, 0.0, 2.0)
    for throttle_us in (1650, 1000, 1500, 1000):
        for _ in range(400):
            car.step((1500, throttle_us))
            rows.append((0.0, *car.axle()))
        seen_m.append(backed_m(trace_of(rows)))
    assert seen_m[2] < 0.02 and seen_m[3] > 0.5


def test_calibrations_of_a_car_that_spins_at_its_limit_agree_and_err_low():
    rigs = (LockstepRig(Forza(), seed=seed) for seed in range(3))
    cars = [bench.calibrated(rig, 7, side) for rig, side in zip(rigs, (12, 20, 30), strict=True)]
    stated = [car.grip.cornering_m_s2 for car in cars]
    assert 0.7 * FORZA_GRIP_M_S2 < 0.92 * max(stated) < min(stated) <= max(stated) < FORZA_GRIP_M_S2


def test_a_shakedown_mends_a_file_that_overstates_that_cars_grip():
    true, track = Forza(), "circuit"
    car = bench.calibrated(LockstepRig(true), 7, 20)
    grip = replace(car.grip, cornering_m_s2=7.8, checked_speed_m_s=7.8)
    car = replace(car, grip=grip, chassis=replace(car.chassis, peak_m_s2=9.22))
    car = bench.shaken_down(rig := LockstepRig(true), car, 20)
    counted_on = (1 - car.grip.tolerance) * car.shakedown.cornering_m_s2
    assert counted_on < FORZA_GRIP_M_S2 < (1 - car.grip.tolerance) * 7.8 and rig.reach_m() < 10
    brt = compute_brt(load_track(track, direction="cw"), car)
    run = bench.drive_judged(LockstepRig(true, brt.track.start), brt, track, 60)
    assert run.stop_reason == "interrupted" and run.clearance_m > 0


def test_a_shakedown_does_not_blame_the_grip_for_a_delay_that_differs_from_the_files():
    fitted = bench.calibrated(LockstepRig(Dart()), 1.4, 4)
    for error_s in (-0.015, 0.015):
        late = replace(fitted.response, delay_s=fitted.response.delay_s + error_s)
        car = bench.shaken_down(LockstepRig(Dart()), replace(fitted, response=late), 4)
        assert car.shakedown.cornering_m_s2 > 0.75 * fitted.grip.cornering_m_s2


@pytest.mark.parametrize("make", [Gym, Forza])
def test_the_ros_guides_recipe_works_on_lidar_poses(make):
    def rig():
        return LockstepRig(make(), source="lidar", seed=0)

    base = bench.base_car(rig().car, 2.0)
    result = calibrate(
        [bench.record_routine(rig(), bench.floor_of(8, base), base)], base, hold_out=False
    )
    assert not result.lacking and result.car.limits.speed_max_m_s == 2
    assert result.car.marker.wander_m == pytest.approx(0.03, abs=0.008)
    assert bench.shaken_down(rig(), result.car, 8).shakedown
