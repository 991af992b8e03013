"""The whole driver with a car that slides, in lockstep."""

import dataclasses
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from dualguard.car.actuation import RosSettings, VescSettings
from dualguard.car.record import Car, Marker
from dualguard.errors import InputError
from dualguard.sim.plant import varied
from dualguard.wire.messages import Mode, Quit, SpeedCap
from dualguard.wire.versions import NEWEST
from onboard.hil.campaign import fault_runs, hostile_runs, launch_poses, worst_case_rig
from onboard.hil.faults import Fault, Injection
from onboard.loop.operator import SelfArming, together
from onboard.loop.tuning import along_line, settings_for
from onboard.testing import assert_replays
from tests.kept import kept_brt
from tests.scenes import calm_rig, circuit, drive_laps, lab, on_link, record, stadium
from tracks.brt.file import save_brt
from tracks.load import load_track


def driving(seen):
    return [now for now in seen if now.mode is Mode.DRIVING]


def with_link(link):
    return dataclasses.replace(circuit(), car=replace(circuit().car, link=link))


def until(seconds):
    return lambda now: [Quit()] if now and now.t > seconds else []


def test_a_race_lap_is_quick_clean_and_without_chatter():
    result, seen = drive_laps(circuit(), cost="race", samples=1000)
    assert (result.summary.stop_reason, result.outcome.violations) == ("laps", 0)
    assert seen[-1].last_lap_s < 15.5  # 73.5 m, from rest.
    assert min(now.state.speed for now in driving(seen)[50:]) > 0.6  # It is never parked.
    braking = np.array([now.brake > 0 for now in driving(seen)])
    # Seeds and processors give 8 to 11 presses, in some 650 ticks.
    assert 1 <= np.count_nonzero(braking[1:] & ~braking[:-1]) <= 14


@pytest.mark.parametrize("slides", [False, True])
def test_on_a_straight_the_steering_stays_within_three_degrees(slides):
    brt = circuit() if slides else kept_brt(stadium(10, 1.5, 1.2), Car())
    _, seen = drive_laps(brt, rig=calm_rig(brt), samples=1000, operator=until(2.2 if slides else 6))
    straight = [n for n in driving(seen) if slides or abs(n.state.x) < 3.5]
    assert len(straight) > 90
    assert np.degrees(max(abs(now.wheels_rad) for now in straight)) < 3


def test_a_hostile_driver_gets_on_but_touches_nothing():
    for result, *_ in hostile_runs(circuit(), runs=4, seed=0):
        assert (result.summary.stop_reason, result.outcome.violations) == ("interrupted", 0)
        assert result.summary.mean_speed_m_s > 2 and result.summary.filter_share > 0.3


@pytest.mark.parametrize(
    ("fault", "link"),
    [
        *((fault, None) for fault in ("pose-loss", "pose-freeze", "loop-stall", "serial-unplug")),
        *((fault, VescSettings(stop_script=True)) for fault in ("loop-stall", "serial-unplug")),
        ("serial-unplug", RosSettings(0.42, 13.0)),
    ],
)
def test_a_blind_or_unled_stop_from_racing_speed_ends_on_the_track(fault, link):
    brt = with_link(link) if link else circuit()
    runs = list(fault_runs(brt, Fault(fault), 4, 0, samples=256, cost="race"))
    for result, restarted, _ in runs:
        assert (result.ended_in_fault, result.outcome.violations, restarted) == (True, 0, False)
    assert sum(run.result.summary.mean_speed_m_s > 2.5 for run in runs) >= 3  # One has a hairpin.


def test_a_vesc_without_the_script_does_not():
    runs = fault_runs(
        with_link(VescSettings()), Fault.SERIAL_UNPLUG, 12, 0, samples=256, cost="race"
    )
    assert any(run.result.outcome.violations for run in runs)


@pytest.mark.parametrize("holds", [False, True])
def test_a_heavy_car_that_is_blind_is_braked_until_it_really_stands(holds):
    heavy = varied(circuit().car, mass=1.1, grip=0.9)
    rig, rolling = (
        calm_rig(
            circuit(),
            heavy,
            faults=(Injection(Fault.POSE_LOSS, 2.3), Injection(Fault.POSE_LOSS, 3.7)),
        ),
        [],
    )

    def watch(now):
        if now and now.stop_reason and now.state.speed < 0.1 < rig.world.outcome.final.speed:
            rolling.append(now)
        return []

    drive_laps(circuit(), rig=rig, operator=watch, version=NEWEST if holds else 2)
    assert rolling and all(now.brake == 1 for now in rolling) is holds
    assert not holds or np.ptp([now.wheels_rad for now in rolling]) < 0.01


def test_a_stop_in_a_bend_stays_within_the_grip():
    """The path's own acceleration, against the 8 m/s^2 of the file."""
    rig, places = calm_rig(circuit()), []

    def watch(now):
        if now and now.mode is Mode.BRAKING:
            places.append(complex(*rig.world.outcome.final[:2]))
        return until(8.3)(now)

    drive_laps(circuit(), cost="race", rig=rig, operator=watch)
    velocity = np.diff(places) / 0.02
    accel = np.diff(velocity) / 0.02 * np.exp(-1j * np.angle(velocity[1:]))
    assert np.abs(accel.imag).max() > 5 and accel.real.min() < -4
    assert np.abs(accel).max() < 8.0


def test_the_speed_cap_holds_and_changes_while_driving():
    script = {3.0: SpeedCap(1.0), 5.0: SpeedCap(None), 6.5: Quit()}
    operator = lambda now: [c for t, c in script.items() if now and abs(now.t - t) < 0.01]  # noqa: E731
    _, seen = drive_laps(circuit(), rig=calm_rig(circuit()), speed_cap_m_s=3.0, operator=operator)
    speeds = {round(now.t, 2): now.state.speed for now in driving(seen)}
    assert max(speed for t, speed in speeds.items() if t < 5) < 3.15
    assert (speeds[2.9], speeds[4.9]) == pytest.approx((3.0, 1.0), abs=0.15)
    assert speeds[6.4] > 4


def test_a_racing_line_is_followed_at_its_own_speed(tmp_path):
    track = circuit().track
    line = track.centreline
    left = 1j * np.exp(1j * track.locate(line).heading_rad)
    rows = np.column_stack(
        [line + 0.3 * np.column_stack([left.real, left.imag]), 0 * left.real + 2.5]
    )
    np.savetxt(tmp_path / "line.csv", rows, delimiter=";", header="x_m; y_m; vx_mps")
    line = along_line(settings_for(circuit().car), tmp_path / "line.csv", track).line
    _, seen = drive_laps(
        circuit(), cost="line", line=line, rig=calm_rig(circuit()), operator=until(13)
    )
    states = np.array([(now.state.x, now.state.y, now.state.speed) for now in driving(seen)[100:]])
    assert np.abs(track.locate(states[:, :2]).offset_m - 0.3).max() < 0.1
    assert np.median(states[:, 2]) == pytest.approx(2.5, abs=0.1)


def test_a_slippery_floor_slows_the_car_and_does_not_stop_it():
    rig = calm_rig(circuit(), varied(circuit().car, mass=1, grip=0.55))
    result, seen = drive_laps(circuit(), rig=rig, speed_cap_m_s=5.0)
    assert any("Slowing down" in event for now in seen for event in now.events)
    assert min(now.speed_cap_m_s for now in driving(seen)) < 4
    assert result.summary.stop_reason == "laps"


def test_weak_steering_which_no_slowing_cures_stops_the_car():
    for result, restarted, _ in fault_runs(circuit(), Fault.WEAK_STEERING, 1, 0, samples=128):
        assert (result.summary.stop_reason, restarted) == ("model_mismatch", False)


@pytest.mark.long
def test_weak_steering_stops_a_racing_car_whose_loop_makes_up_for_it(data):
    brt = kept_brt(load_track(data / "maps" / "esp.yaml"), circuit().car)
    runs = fault_runs(brt, Fault.WEAK_STEERING, 8, 0, cost="race")
    assert [(run.result.summary.stop_reason, run.result.outcome.violations) for run in runs] == [
        ("model_mismatch", 0)
    ] * 8


@pytest.mark.parametrize("link", [VescSettings(), RosSettings(0.42, 13.0)], ids=["vesc", "ros"])
def test_the_other_links_race_too(link):
    car = on_link(circuit().car, link)
    result, _ = drive_laps(circuit(), car=car, cost="race", rig=calm_rig(circuit(), car))
    assert (result.summary.laps, result.failed, result.outcome.final.speed) == (1, False, 0)


def test_slow_poses_that_wander_get_a_wider_margin_and_lap():
    lidar = Marker(0.27, 0.0, 0.0, 0.01, 0.01, wander_m=0.03, wander_rad=0.015, period_s=0.05)
    car = circuit().car
    car = replace(car, marker=lidar, limits=replace(car.limits, speed_max_m_s=5.0))
    with pytest.raises(InputError, match="margin"):
        circuit().check_covers(car)
    result, _ = drive_laps(kept_brt(circuit().track, car), cost="race")
    assert (result.summary.laps, result.failed) == (1, False)
    assert result.summary.mean_speed_m_s > 3.5


def test_a_brt_covers_no_car_with_less_grip_and_none_of_the_other_kind():
    with pytest.raises(InputError, match="turning radius at top speed"):
        circuit().check_covers(varied(circuit().car, mass=1, grip=0.8))
    with pytest.raises(InputError, match="states its grip"):
        lab().check_covers(circuit().car)


def test_a_race_replays_exactly(tmp_path):
    save_brt(tmp_path / "ring.brt", circuit())
    record(tmp_path / "run.mcap", circuit(), cost="race", operator=together(SelfArming(), until(4)))
    assert_replays(tmp_path / "run.mcap")
    with pytest.raises(AssertionError, match="The steering is"):
        assert_replays(tmp_path / "run.mcap", horizon=50)


def test_nothing_is_compiled_once_the_loop_runs():
    """In a process of its own, since other tests have compiled everything in this one."""
    script = """
import gc
from numba.core.dispatcher import Dispatcher
from dualguard.wire.messages import Demand
from onboard.hil.faults import Fault, Injection
from tests.scenes import circuit, drive_laps, lab

def compiled():
    return {f: len(f.signatures) for f in gc.get_objects() if isinstance(f, Dispatcher)}

gc.freeze = lambda: counts.append(compiled())  # The loop calls this as it begins.
faults = [Injection(Fault.POSE_LOSS, 1.5)]
for brt in (circuit(), lab()):
    for follow in (False, True):
        counts = []
        result, _ = drive_laps(brt, 1, faults, lambda now: [Demand(5, 1)], follow=follow)
        assert result.summary.stop_reason == "stale_pose"
        print(*[f.__name__ for f, n in compiled().items() if n != counts[0].get(f)], end="")
"""
    root = Path(__file__).parents[3]
    done = subprocess.run([sys.executable, "-c", script], cwd=root, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr


def test_a_motor_that_starts_a_quarter_of_a_second_late_does_not_stop_the_car():
    rig, asked_s = calm_rig(circuit()), []

    def cog(now):
        asked_s.extend([now.t] if now and now.throttle else [])
        rig.world._plant.battery_gain = float(bool(asked_s) and now.t > asked_s[0] + 0.28)
        return until(2.0)(now)

    rig.world._frame = lambda: None  # It would put the battery right again.
    result, seen = drive_laps(circuit(), rig=rig, operator=cog)
    assert result.summary.stop_reason == "interrupted"
    assert all(now.speed_cap_m_s is None for now in driving(seen)[:37])
    assert driving(seen)[-1].state.speed > 2


def test_play_that_the_file_states_is_made_up_for():
    worn = replace(circuit().car, chassis=replace(circuit().car.chassis, steer_play_rad=0.03))
    result, seen = drive_laps(kept_brt(circuit().track, worn), cost="race")
    assert (result.summary.laps, result.failed) == (1, False)
    assert all(now.speed_cap_m_s is None for now in seen)


def test_a_plan_that_grazes_a_hairpins_apex_steers_off_it_and_does_not_crawl_round():
    brt = circuit()
    start, slowest_m_s = launch_poses(brt, 4)[1], []  # Three metres before the hairpin.
    for seed in range(1, 12, 2):  # These cars are light, and brake harder than their file says.
        rig = worst_case_rig(brt, seed, start=start)
        _, seen = drive_laps(
            brt, 0, (), lambda now: [Quit()] * bool(now and now.t > 4), rig, cost="race", seed=seed
        )
        slowest_m_s.append(min(now.state.speed for now in seen if 1.8 < now.t < 4))
    assert sorted(slowest_m_s)[1] > 1.5
