import dataclasses
import json

import pytest
from msgspec.structs import replace
from PIL import Image

from calibration.car_file import save_car
from dualguard.car.record import Car, Limits, ThrottleCurve
from dualguard.sim.plant import varied
from offboard.verify.attack import verify
from onboard.loop.tuning import settings_for
from onboard.run.preflight import check_cover
from tests.scenes import circuit, lab, stadium
from tracks.brt.file import save_brt
from tracks.brt.solve import TooTight, compute_brt


def test_compute_brt_writes_the_file_its_picture_and_the_contract_keys(cli, tmp_path):
    done = cli("offboard", "compute-brt", "lab", "-o", "lab.brt", "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["converged"]) == (0, True)
    assert result["solve_s"] > 0 and 0.1 < result["safe_fraction"] < 0.6
    assert result["cells"] == pytest.approx(lab().track.lane.area / 0.04**2 * 64, rel=0.02)
    assert Image.open(tmp_path / "lab.brt.png").width > 600
    assert sorted(path.name for path in tmp_path.iterdir()) == ["lab.brt", "lab.brt.png"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["nowhere.csv"], "nowhere.csv"),
        (["lab", "--cell", "0.0002"], "--cell 0.0"),
        (["lab", "--cell", "nan"], "not a cell size"),
        (["lab", "--cell", "4"], "metres"),
        (["lab", "-o", "no/such/folder.brt"], "does not exist"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_no_file(cli_here, tmp_path, words, cause):
    done = cli_here("offboard", "compute-brt", *words)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr and len(done.stderr.splitlines()) == 1
    assert not list(tmp_path.iterdir())


def test_the_margin_withstands_a_driver_who_aims_for_the_wall():
    verdict = verify(lab(), 1000, 0, lab().margin.total_m, lambda done: None)
    assert len(verdict.clearances_m) == 1000
    assert 0 < verdict.clearances_m.min() < lab().margin.total_m


def test_verify_brts_picture_never_replaces_the_brt(cli_here, tmp_path):
    (tmp_path / "lab.brt").write_text("precious")
    done = cli_here("offboard", "verify-brt", "lab.brt", "--picture", "lab.brt")
    assert done.returncode == 2 and "ends in .png" in done.stderr
    assert (tmp_path / "lab.brt").read_text() == "precious"


def test_verify_brt_shows_where_a_brt_with_no_margin_fails(cli, tmp_path):
    save_brt(tmp_path / "lab.brt", lab())
    flags = "--trials", 100, "--margin", 0, "--picture", "bad.png", "--json"
    done = cli("offboard", "verify-brt", "lab.brt", *flags)
    result = json.loads(done.stdout)
    assert (done.returncode, result["trials"]) == (1, 100)
    assert result["violations"] > 10
    assert result["worst"][0]["clearance_m"] == result["min_clearance_m"] < 0
    assert (tmp_path / "bad.png").exists()
    assert "no --speed-cap prevents" in result["warnings"][-1]


def test_a_sliding_car_is_held_at_the_edges_of_its_file_and_not_if_the_file_overstates_its_grip():
    brt, margin_m = circuit(), circuit().margin.total_m
    verdict = verify(brt, 200, 0, margin_m, lambda done: None)
    assert 0 < verdict.clearances_m.min() < 2 * margin_m
    assert verdict.blind_speeds_m_s.max() > 7 and not len(verdict.failed_blind_m_s)
    slippery = varied(brt.car, mass=1, grip=1 / 1.5)
    assert verify(brt, 100, 0, margin_m, lambda done: None, slippery).violated.sum() > 5


def test_verify_brt_names_the_speed_from_which_a_blind_stop_fails(cli_here, tmp_path):
    save_brt(tmp_path / "circuit.brt", circuit())
    save_car(tmp_path / "heavy.toml", varied(circuit().car, mass=2, grip=1))
    flags = "--trials", 100, "--sim-car", "heavy.toml", "--json"
    done = cli_here("offboard", "verify-brt", "circuit.brt", *flags)
    result = json.loads(done.stdout)
    assert 0 < result["blind_violations"] < result["blind_stops"] < 50
    assert f"stops from {result['blind_limit_m_s']:g} m/s" in done.stderr


def test_a_fast_car_that_states_no_grip_is_warned_of(cli_here, tmp_path):
    fast = Car(limits=Limits(speed_max_m_s=2.0), throttle=ThrottleCurve((0.1, 1.0), (0.0, 5.0)))
    save_car(tmp_path / "fast.toml", fast)
    solved = cli_here("offboard", "compute-brt", "oval", "--car", "fast.toml", "--json")
    verified = cli_here("offboard", "verify-brt", "oval.brt", "--trials", 4, "--json")
    for done in (solved, verified):
        assert (
            "states no grip" in done.stderr
            and "7.9 m/s^2" in json.loads(done.stdout)["warnings"][0]
        )
    assert not Car().grip_warning and not circuit().car.grip_warning


def test_a_brt_with_an_earlier_releases_smaller_margin_still_drives_with_a_warning(
    cli_here, tmp_path
):
    margin = replace(lab().margin, speed=lab().margin.speed - 0.01)
    save_brt(tmp_path / "old.brt", old := dataclasses.replace(lab(), margin=margin))
    advice = "a margin of 0.068 m at its top speed, and this release gives its car 0.078 m"
    verified = cli_here("offboard", "verify-brt", "old.brt", "--trials", 4, "--json")
    assert advice in json.loads(verified.stdout)["warnings"][0]
    driven = cli_here("onboard", "start", "--brt", "old.brt", "--sim", "--lockstep", "--laps", 1)
    assert driven.returncode == 0 and advice in driven.stderr
    assert advice in check_cover(old, settings_for(old.car)).warning
    assert check_cover(lab(), settings_for(old.car)).verdict == "ok"


def test_the_width_that_a_refused_track_is_told_to_add_makes_it_fit():
    with pytest.raises(TooTight, match=r"fit if the lane were [\d.]+ m wider") as refusal:
        compute_brt(stadium(2, 0.8, 0.4), Car())
    more_m = float(str(refusal.value).partition("lane were ")[2].split()[0])
    assert more_m <= 0.3 and compute_brt(stadium(2, 0.8, 0.4 + more_m), Car()).converged


def test_a_refused_track_comes_with_a_picture_of_the_place(cli_here, tmp_path):
    done = cli_here("offboard", "compute-brt", "bench", "--car", "f1tenth")
    assert done.returncode == 2 and "too tight near" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["bench.tight.png"]
    assert "bench.tight.png" in done.stderr
