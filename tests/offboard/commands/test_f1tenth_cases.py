"""The files of an F1TENTH team: its logs, its vesc.yaml, its map and its racing lines."""

import numpy as np
import pytest
import shapely
from msgspec.structs import replace

from calibration.car_file import load_car
from calibration.fit.calibrate import calibrate
from calibration.logs.read import read_logs
from calibration.vesc_yaml import read_vesc_yaml
from dualguard.errors import InputError
from onboard.loop.tuning import along_line, settings_for
from tracks.brt.grid import sample_stations
from tracks.brt.lap import blocked_at
from tracks.brt.solve import TooTight, compute_brt
from tracks.load import load_track
from tracks.readers.ros_map import image_of


def fitted(cases, log):
    base = load_car(cases / "ros_base.toml")
    return calibrate(read_logs([log], base, {}, {}), base, hold_out=False)


@pytest.mark.parametrize(
    ("name", "named"),
    [("steady", ""), ("wander", "The localisation is the limit"), ("jitter", "stamps")],
)
def test_the_poses_errors_are_told_from_the_cars_own(cases, name, named):
    result = fitted(cases, cases / f"lidar_{name}.csv")
    assert not result.lacking
    assert result.car.marker.forward_m == pytest.approx(0.27, abs=0.035)
    assert result.car.disturbance_at(3.0) < 0.05
    about_poses = " ".join(w for w in result.warnings if "poses" in w and "delay" not in w)
    assert named in about_poses and bool(about_poses) is bool(named)


@pytest.mark.long
@pytest.mark.parametrize("name", ["weaving", "corridor"])
def test_a_real_particle_filters_log_gives_a_car_for_its_teams_track(cli, cases, data, name):
    log, track = data / "drives" / f"f1tenth_{name}.csv", data / "maps" / "race_black.yaml"
    fit = cli("offboard", "calibrate", log, "--car", cases / "ros_base.toml", "-o", "car.toml")
    assert fit.returncode == 0 and "The localisation is the limit" in fit.stderr, fit.stderr
    assert "Not measured" not in fit.stderr
    solve = cli("offboard", "compute-brt", track, "--car", "car.toml", "-o", "track.brt")
    assert solve.returncode == 0, solve.stderr
    verify = cli("offboard", "verify-brt", "track.brt", "--trials", 2000)
    assert verify.returncode == 0, verify.stdout


def test_the_default_cell_suits_a_slow_car_with_a_large_disturbance(cases):
    car, ring = load_car(cases / "lidar_car_slow.toml"), load_track(cases / "wide_ring.csv")
    with pytest.raises(InputError, match="headings are too few"):
        compute_brt(ring, car, cell_m=0.04)
    assert compute_brt(ring, car).converged


@pytest.mark.long
def test_a_refusal_names_rough_poses_and_draws_a_place_that_is_blocked(cases):
    car = load_car("f1tenth")
    car = replace(car, marker=replace(car.marker, wander_m=0.18, wander_rad=0.04))
    with pytest.raises(TooTight, match="The localisation is the limit") as refusal:
        compute_brt(load_track(cases / "ring.csv"), car)
    near = refusal.value.near
    stations = sample_stations(near.track, near.table.grid)
    assert blocked_at(near, near.table, stations, near.margin.total_m) is not None


def test_a_gain_for_the_odometry_node_does_not_drive_the_car(cases, tmp_path):
    plain = read_vesc_yaml(cases / "vesc_plain.yaml")
    assert read_vesc_yaml(cases / "vesc_odom_override.yaml") == plain
    own = "ackermann_to_vesc_node:\n  ros__parameters:\n    speed_to_erpm_gain: 3000\n"
    (tmp_path / "vesc.yaml").write_text((cases / "vesc_odom_override.yaml").read_text() + own)
    assert read_vesc_yaml(tmp_path / "vesc.yaml").link.speed_to_erpm_gain == 3000


def test_a_map_copied_off_the_car_finds_its_own_image(cases):
    assert image_of(cases / "hall.yaml") == cases / "hall.png"
    assert load_track(cases / "hall.yaml").length_m > 0


@pytest.mark.parametrize(
    ("name", "said", "top_m_s"),
    [
        ("heading.csv", "read as a heading, and there are no speeds", 8.0),
        ("throttle.csv", "may be throttles and not speeds", 0.3),
        ("logger.csv", "the fourth as the speed", None),
        ("waypoints.json", "global_traj_wpnts_iqp", 4.0),
    ],
)
def test_each_racing_line_is_the_good_one_and_says_how_it_was_read(
    cases, capsys, name, said, top_m_s
):
    ring, settings = load_track(cases / "ring.csv"), settings_for(load_car("f1tenth"))
    good = shapely.LinearRing(
        np.array(along_line(settings, cases / "line_good.csv", ring).line)[:, :2]
    )
    assert not capsys.readouterr().err
    rows = np.array(along_line(settings, cases / f"line_{name}", ring).line)
    line = shapely.LinearRing(rows[:, :2])
    assert good.hausdorff_distance(line) < 0.03 and line.length == pytest.approx(
        good.length, abs=0.1
    )
    assert said in " ".join(capsys.readouterr().err.split())
    assert rows[:, 2].max() == pytest.approx(top_m_s) if top_m_s else rows[:, 2].min() > 1
