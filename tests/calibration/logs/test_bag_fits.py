"""One drive of a ROS car, saved in several ways, through `offboard calibrate`."""

import numpy as np
import pytest
from typer.testing import CliRunner

from calibration.car_file import load_car
from calibration.logs.recording import PoseMeasurement
from offboard.cli import app
from tests.bags import FORMATS, blob, drive, pose, write_bag
from tests.calibration.floor import HIDDEN

pytestmark = pytest.mark.long

TRUE = HIDDEN["reversed"]
FULL_RAD, FULL_M_S = 0.5, 4.0


@pytest.fixture(scope="module")
def rows(driven):
    """Each is a time and a pose, or a time, an angle and a speed as a message would hold them."""
    events = sorted(driven("reversed")[0].events, key=lambda each: each.time_s)
    return [
        (
            round(each.time_s, 6),
            *(each[1:] if isinstance(each, PoseMeasurement) else asked(each.actuation)),
        )
        for each in events
    ]


def asked(sent):
    return np.float32([sent.steering * FULL_RAD, sent.throttle * FULL_M_S]).tolist()


def messages(rows):
    return [pose(*row) if len(row) == 4 else drive(*row) for row in rows]


@pytest.fixture
def fit(tmp_path):
    base, output = tmp_path / "base.toml", tmp_path / "car.toml"
    link = f'kind = "ros"\nsteering_full_rad = {FULL_RAD}\nspeed_full_m_s = {FULL_M_S}'
    base.write_text(f"format_version = 2\n[link]\n{link}")

    def run(*logs):
        words = ["calibrate", *logs, "--car", base, "-o", output, "--wheelbase", TRUE.wheelbase_m]
        result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return load_car(output)

    return run


def test_one_drive_gives_the_same_car_file_in_every_format(rows, fit, tmp_path):
    cells = [(*row, "", "") if len(row) == 4 else (row[0], "", "", "", *row[1:]) for row in rows]
    lines = ["time,x,y,yaw,steering_angle,speed", *(",".join(map(str, row)) for row in cells)]
    (tmp_path / "drive.csv").write_text("\n".join(lines))
    from_csv = fit(tmp_path / "drive.csv")
    for form in FORMATS:
        assert fit(write_bag(tmp_path / form, form, messages(rows))) == from_csv, form


def test_a_dozen_short_bags_with_repeats_and_unknown_types_fit_together(rows, fit, tmp_path):
    (folder := tmp_path / "bags").mkdir()
    for number, start_s in enumerate(np.linspace(0, rows[-1][0] - 5, 12)):
        part = messages(row for row in rows if start_s <= row[0] < start_s + 5)
        noisy = [each for message in part for each in (message, blob(message[0]), message)]
        write_bag(folder / f"part{number}", FORMATS[number % 3], noisy)
    car = fit(folder)
    assert car.marker.forward_m == pytest.approx(TRUE.marker.forward_m, abs=0.02)
    assert car.response.delay_s == pytest.approx(TRUE.response.delay_s, abs=0.04)
    for command in (-0.8, 0.8):
        true_rad = TRUE.steering.angle_at(command)
        assert car.steering.angle_at(command) == pytest.approx(true_rad, abs=0.03)
    assert car.throttle.speed_at(0.5) == pytest.approx(TRUE.throttle.speed_at(0.5), rel=0.1)
