import pytest
from typer.testing import CliRunner

from calibration.car_file import load_car
from dualguard.errors import InputError
from onboard.cli import app
from onboard.hil.sim_car import load_sim_car


def vesc_file(path, *keys):
    path.write_text("\n".join(["format_version = 2", "[link]", 'kind = "vesc"', *keys]))
    return path


@pytest.mark.parametrize(
    "command",
    [
        "start --brt {brt}",
        "calibrate --area=-6,-6,6,6 -o drive.csv",
        "shakedown --area=-6,-6,6,6 --car f1tenth -o car.toml",
    ],
)
def test_another_kind_of_link_is_named(tmp_path, monkeypatch, lab_brt, command):
    monkeypatch.chdir(tmp_path)
    vesc_file(tmp_path / "true.toml")
    words = f"{command.format(brt=lab_brt)} --sim --lockstep --sim-car true.toml".split()
    with pytest.raises(InputError, match='true.toml has a link of kind "vesc", but the car file'):
        CliRunner().invoke(app, words, catch_exceptions=False)


def test_other_settings_are_allowed_unless_the_stop_script_depends_on_them(tmp_path):
    true = vesc_file(tmp_path / "true.toml", "brake_current_a = 30")
    assert load_sim_car(true, load_car(vesc_file(tmp_path / "a.toml"))).link.brake_current_a == 30
    with pytest.raises(InputError, match="stop script"):
        load_sim_car(true, load_car(vesc_file(tmp_path / "b.toml", "stop_script = true")))
