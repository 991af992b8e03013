import json

import pytest

from dualguard.errors import InputError
from offboard.commands import survey
from tests.bags import pose, write_bag
from tests.offboard.commands.test_track import run
from tests.offboard.survey.pushing import LENGTH_M, both_edges, lap, radius_of, survey_live
from tracks.load import load_track


def test_a_live_survey_ends_by_itself_and_its_poses_can_be_surveyed_again(cli_here, tmp_path):
    words = ["offboard", "survey", "--edges", "-o", "hall.toml", "--json"]
    (tmp_path / "hall.poses.csv").write_text("an earlier push")
    live = survey_live(tmp_path, words, both_edges(0.8, 1.6))
    assert live.returncode == 0, live.stderr
    result = json.loads(live.stdout)
    assert result["length_m"] == pytest.approx(LENGTH_M, abs=0.05)
    assert result["min_width_m"] == pytest.approx(0.8, abs=0.02)
    assert (tmp_path / result["picture"]).exists()

    assert (tmp_path / "hall.poses.csv").read_text() == "an earlier push"
    assert cli_here(*words, "hall.poses_2.csv", "--inset", 0.1).returncode == 0
    wall = load_track(tmp_path / "hall.toml").lane.exterior.coords
    assert radius_of(wall) == pytest.approx(1.7, abs=0.01)


def test_a_bag_is_surveyed_from_the_topic_that_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    messages = [
        pose(index / 10, scale * x, scale * y, yaw, topic)
        for index, (x, y, yaw) in enumerate(lap()[::10].tolist())
        for topic, scale in (("/mocap", 1), ("/wheels", 2))
    ]
    write_bag(tmp_path / "push", "mcap", messages)
    words = "push --width 1 -o hall.toml --json --topic "
    result = json.loads(run(survey, words + "pose=/mocap").stdout)
    assert result["length_m"] == pytest.approx(LENGTH_M, abs=0.05)
    with pytest.raises(InputError, match="only poses"):
        run(survey, words + "drive=/drive")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o t.toml", "either --width"),
        ("-o t.toml --width 800", "give metres"),
        ("-o t.csv --width 1", "ends in .toml"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_read(cli_here, tmp_path, flags, cause):
    result = cli_here("offboard", "survey", "take.csv", *flags.split())
    assert result.returncode == 2 and cause in result.stderr
    assert not list(tmp_path.iterdir())
