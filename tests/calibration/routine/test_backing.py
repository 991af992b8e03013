"""The routine's last trial, on cars that are put down circling and need no other trial first."""

import pytest
from msgspec.structs import replace

from calibration.fit.reverse import fit_reverse
from calibration.logs.recording import Sent, read_recording, write_recording
from calibration.routine.script import Routine
from calibration.routine.trials import Trials
from dualguard.car.actuation import Drive, RosSettings, VescSettings
from dualguard.car.record import Marker, Reverse
from tests.calibration.floor import HIDDEN, run_routine

HOBBY = replace(HIDDEN["reversed"], reverse=Reverse(0.3, 0.35, 0.6, 0.5))
GOVERNED = replace(HOBBY, link=VescSettings(), reverse=Reverse(0.35, 0.35, 0.2, 1.5))
CARS = {
    "hobby": HOBBY,
    "hot hobby": replace(HIDDEN["hot"], reverse=Reverse(0.08, 0.35, 0.8, 0.4)),
    "vesc": GOVERNED,
    "ros with half the gain": replace(
        HOBBY, link=RosSettings(), reverse=Reverse(0.7, 0.35, 0.2, 1)
    ),
}


@pytest.fixture(autouse=True)
def only_the_circles_first(monkeypatch):
    monkeypatch.setattr(Trials, "sprints", lambda *_: iter(()))
    monkeypatch.setattr(Routine, "_remaining_trials", lambda *_: iter(()))


def backed(hidden, **how):
    return run_routine(hidden, base=replace(hidden, reverse=None), reverses=True, **how)


def log_of(run, folder):
    write_recording(folder / "drive.csv", run.events)
    return read_recording(folder / "drive.csv", {})


def reversing(run):
    sent = (each for each in run.events if isinstance(each, Sent))
    return [each for each in sent if each.actuation.drive is Drive.REVERSE]


@pytest.mark.parametrize("name", CARS)
def test_the_routine_finds_a_crawl_inside_the_area_and_the_fit_measures_it(name, tmp_path):
    run, true = backed(hidden := CARS[name]), CARS[name].reverse
    assert run.routine.failure is None and run.least_room_m > 0.3
    assert min(state.speed for state in run.states) > -0.8 and run.states[-1].speed == 0
    found = fit_reverse([log_of(run, tmp_path)], hidden, hidden).reverse
    assert 0.23 < found.speed_m_s < 0.4
    last_m_s = -min(state.speed for state in run.states[-250:])
    assert found.speed_m_s == pytest.approx(last_m_s, rel=0.05)
    wait_s = 0.16 * ("hobby" in name)  # No firmware stands between the routine and this plant.
    assert found.speed_lag_s == pytest.approx(true.speed_lag_s - wait_s, abs=0.06)
    assert 0.8 * true.braking_m_s2 < found.braking_m_s2 < 1.05 * true.braking_m_s2


def test_a_vesc_with_a_low_gain_is_kept_above_the_erpm_at_which_it_brakes():
    run = backed(replace(GOVERNED, link=VescSettings(speed_to_erpm_gain=2000)))
    assert min(each.actuation.throttle for each in reversing(run)) * 2000 > 900


def test_a_new_gain_is_sent_the_same_erpm(tmp_path):
    run, refitted = backed(GOVERNED), replace(GOVERNED, link=VescSettings(2 * 4614))
    found = fit_reverse([log_of(run, tmp_path)], GOVERNED, refitted).reverse
    assert found.command == pytest.approx(reversing(run)[-1].actuation.throttle / 2, abs=1e-4)


def test_a_car_that_does_not_reverse_ends_the_routine_well_and_loses_its_table(tmp_path):
    run = backed(replace(HOBBY, reverse=None, marker=Marker(noise_m=0.01)))
    assert run.routine.failure is None
    assert max(each.actuation.throttle for each in reversing(run)) <= 0.45
    fit = fit_reverse([log_of(run, tmp_path)], HOBBY, HOBBY)
    assert "did not reverse" in fit.reason and "only --recover" in fit.reason
    assert fit.written_into(HOBBY).reverse is None


def test_the_other_fits_see_the_drive_of_a_link_that_cannot_reverse(tmp_path):
    forward, whole = log_of(run_routine(HOBBY), tmp_path), log_of(backed(HOBBY), tmp_path)
    assert forward.reverse is None and "no reverse" in fit_reverse([forward], HOBBY, HOBBY).reason
    assert whole.without_backing().x.tolist() == forward.x.tolist()
    assert not whole.throttle[whole.reverse > 0].any()


@pytest.mark.parametrize("fault", ["stopped", "froze"])
def test_bad_poses_end_the_reverse_at_once(fault):
    from_s, seen = reversing(backed(GOVERNED))[-50].time_s, []

    def spoil(pose):
        if pose.time_s < from_s:
            seen.append(pose)
        return seen[-1]._replace(time_s=pose.time_s) if fault == "froze" else seen[-1]

    run = backed(GOVERNED, tamper=spoil)
    assert fault in run.routine.failure and reversing(run)[-1].time_s < from_s + 0.17
    assert run.states[-1].speed == 0
