import json
import math
from pathlib import Path

import numpy as np
import pytest

from dualguard.errors import InputError
from dualguard.files.kinds import Kind, kind_of
from dualguard.obstacle import Obstacle
from dualguard.sim.plant import TrueState
from dualguard.wire.run_log import RunLog
from onboard.hil.choices import Sight, Traffic
from onboard.hil.scene_file import with_scene
from onboard.hil.traffic import Objects
from tests.scenes import calm_rig, circuit, lab
from tracks.track import Track

EXAMPLE = Path(__file__).parents[3] / "examples" / "scene.toml"
# The lab's straight runs east along y = -1.35, from its start line at x = -1.35.
SPUN = "[[rivals]]\nalong_m = 1.5\nleft_m = 0.4\nturn_rad = 1.2\npace = 0\n"
CONE = '[[obstacles]]\nname = "forgotten"\nx = 0.0\ny = -1.8\nradius_m = 0.1\n'


@pytest.fixture
def scene(tmp_path):
    (tmp_path / "true.toml").write_text(f'format_version = 1\nsource = "lab"\n{CONE}')

    def read(text, **flags):
        (path := tmp_path / "scene.toml").write_text(f"format_version = 1\n{text}")
        return with_scene(Traffic(**flags), path, lab().track, lab().car)

    return read


def objects_of(traffic):
    start = TrueState(*lab().track.start)
    return Objects(traffic, lab().track, lab().car, start, np.random.default_rng(0))


def test_things_are_where_the_file_says_and_the_flags_add_more(scene):
    box = "[[boxes]]\nx = 1\ny = -1.6\nyaw_rad = 0\nlength_m = 0.4\nwidth_m = 0.2\n"
    objects = objects_of(scene(f"{box}{SPUN}[[rivals]]\nx = 0.5\ny = -1.7\n", boxes=2, rivals=1))
    assert len(objects.outlines) == 6
    assert objects.boxes[0] == pytest.approx([1.2 - 1.5j, 0.8 - 1.5j, 0.8 - 1.7j, 1.2 - 1.7j])
    assert objects.cars["rival 1"] == pytest.approx((0.15, -0.95, 1.2), abs=0.02)
    assert objects.cars["rival 2"] == pytest.approx((0.5, -1.7, 0.0), abs=0.05)


def test_each_rival_keeps_its_own_pace_and_one_at_none_stands_and_counts_behind_us(scene):
    paced = "".join(f"[[rivals]]\nalong_m = 1\npace = {pace}\n" for pace in (0.2, 0.4))
    objects = objects_of(scene(SPUN + paced))
    before = objects.middles()
    for _ in range(200):
        objects.step(0.01, TrueState(-2.4, 0.0, 0.0, speed=1.0))
    top_m_s = lab().car.limits.speed_max_m_s
    driven_m = np.hypot(*(objects.middles() - before).T)
    assert driven_m == pytest.approx([0, 0.4 * top_m_s, 0.8 * top_m_s], rel=0.08)
    assert objects.clearance_m(TrueState(0.3, -0.95, 0.0)) == 0


def test_the_true_tracks_own_cone_stays_when_the_operator_adds_one(scene):
    traffic = scene('track = "true.toml"\n[start]\nx = -0.45\ny = -1.8\n')
    world = calm_rig(lab(), traffic=traffic).world
    world.place((Obstacle("cone", 2.25, 0.0, 0.05),))
    world._min_clearance_m = math.inf
    world.come_to_rest()
    assert world.outcome.min_clearance_m == pytest.approx(0.05, abs=0.005)
    assert traffic.sight is Sight.LIDAR


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[[box]]\nalong_m = 2", "Did you mean 'boxes'"),
        ("[[boxes]]\nx = 1", "boxes[0]: give either x and y, or along_m"),
        ("[[boxes]]\nx = 1\ny = -1.3\nleft_m = 0", "give either x and y, or along_m"),
        ("[[boxes]]\nx = 100\ny = -135", "boxes[0] is at (100.00, -135.00), which is not on"),
        ("[[boxes]]\nalong_m = 200", "the lap is only 13.8 m"),
        ("[[boxes]]\nalong_m = 0.3", "boxes[0] touches the car at its start"),
        ("[[rivals]]\nalong_m = 2\nturn_rad = 1", "add pace = 0"),
        ("[[rivals]]\nalong_m = 2\npace = 55", "rivals[0].pace: expected a number of at most 1.5"),
        ('[[rivals]]\nalong_m = 2\nmanner = "wild"', "or 'steady' or"),
        ("[start]\nalong_m = 2\nturn_rad = 90", "start.turn_rad: expected a number of at most"),
        ("[start]\nalong_m = 1.5\nleft_m = 0.65", "over an edge"),
        ('track = "ture.toml"', "There is no track"),
        ('track = "circuit"', "lies elsewhere"),
    ],
)
def test_a_mistake_is_named_with_its_file(scene, text, words):
    with pytest.raises(InputError, match=r"scene\.toml") as refused:
        scene(text)
    assert words in str(refused.value)


def test_the_example_fits_the_circuit_and_no_output_takes_it_for_a_car_file():
    traffic = with_scene(Traffic(), EXAMPLE, circuit().track, circuit().car)
    assert str(traffic) == "1 box and 3 placed rivals, by lidar"
    assert kind_of(EXAMPLE) is Kind.SCENE


@pytest.mark.long
def test_a_rehearsal_starts_where_it_says_counts_its_passes_and_records_the_scene(
    scene, cli_here, lab_brt, tmp_path
):
    scene(f'track = "true.toml"\n[start]\nalong_m = -0.3\n{SPUN}')
    flags = "--brt", lab_brt, "--samples", 128, "--laps", 1, "--log", "run.mcap", "--json"
    done = cli_here("onboard", "start", "--sim", "--lockstep", "--scene", "scene.toml", *flags)
    summary, log = json.loads(done.stdout), RunLog(tmp_path / "run.mcap")
    assert [summary[key] for key in ("laps", "violations", "passes")] == [1, 0, 2]
    first = next(tick.telemetry.state for tick in log.ticks() if tick.telemetry.state)
    recorded = log.description.simulation
    assert (first.x, first.y) == pytest.approx(recorded.scene.start.pose[:2], abs=0.01)
    assert first.x < -1.6 and Track.from_bytes(recorded.track).obstacles[0].name == "forgotten"
