import io
import json
import math
from collections import defaultdict

import numpy as np
import pytest
from mcap.reader import make_reader

from dualguard.obstacle import Obstacle
from dualguard.wire import foxglove
from dualguard.wire.messages import Notice, Quit, Settings
from dualguard.wire.run_log import RunWriter
from onboard.loop.operator import SelfArming, together
from tests.scenes import describe, lab, record

WALL = np.array([[0.0, 0.0], [4.0, 0.0], [4.0, 3.0], [0.0, 0.0]])
CONE = Obstacle("cone", -2.4, 0.6, 0.05)
# The fields that @foxglove/schemas 2.1.0 requires, and it allows no others.
PUBLISHED = {
    "update": "deletions entities",
    "entity": "timestamp frame_id id lifetime frame_locked metadata arrows cubes spheres cylinders "
    "lines triangles texts models",
    "line": "type pose thickness scale_invariant points color colors indices",
    "cube": "pose size color",
    "cylinder": "pose size bottom_scale top_scale color",
    "transform": "timestamp parent_frame_id child_frame_id translation rotation",
    "log": "timestamp level message name file line",
}


def written(ticks):
    file = io.BytesIO()
    writer = RunWriter(file, describe(lab(), Settings(lab().car)), [WALL])
    for first in range(0, len(ticks), 40):
        writer.append(ticks[first : first + 40])
    writer.finish()
    return file.getvalue()


@pytest.fixture(scope="module")
def ticks(tmp_path_factory):
    def script(now):
        return [Notice((CONE,))] * bool(now and now.t > 2) + [Quit()] * bool(now and now.t > 3)

    path = tmp_path_factory.mktemp("run") / "run.mcap"
    return record(path, lab(), operator=together(SelfArming(), script))


@pytest.fixture(scope="module")
def topics(ticks):
    """Each topic's messages, under its name and that of its schema."""
    found = defaultdict(list)
    for schema, channel, message in make_reader(io.BytesIO(written(ticks))).iter_messages():
        found[channel.topic, schema.name].append(json.loads(message.data))
    return found


def places(points):
    return np.array([[point["x"], point["y"]] for point in points])


def tick_of(message, ticks):
    time_s = message["timestamp"]["sec"] - 1_700_000_000 + message["timestamp"]["nsec"] / 1e9
    (tick,) = [tick for tick in ticks if abs(tick.inputs.now_s - time_s) < 1e-6]
    return tick


def test_the_messages_have_the_published_names_and_fields(topics):
    update = topics["/scene", "foxglove.SceneUpdate"][-1]
    track, car = update["entities"]
    ours = {
        "update": update,
        "entity": track,
        "line": track["lines"][0],
        "cube": car["cubes"][0],
        "cylinder": track["cylinders"][0],
        "transform": topics["/tf", "foxglove.FrameTransform"][0],
        "log": topics["/log", "foxglove.Log"][0],
    }
    for name, fields in PUBLISHED.items():
        assert set(ours[name]) == set(fields.split()), name


def test_every_scene_is_whole_so_that_a_viewer_may_seek(topics):
    before, after = topics["/scene", "foxglove.SceneUpdate"]
    for scene, cones in ((before, []), (after, [[CONE.x, CONE.y]])):
        track, car = scene["entities"]
        assert places(track["lines"][0]["points"]).tolist() == WALL.tolist()
        assert places(one["pose"]["position"] for one in track["cylinders"]).tolist() == cones
        (body,) = car["cubes"]
        assert (car["frame_id"], car["frame_locked"]) == ("base_link", True)
        assert body["pose"]["position"]["x"] + body["size"]["x"] / 2 == pytest.approx(0.30)


def test_the_car_and_the_plan_are_where_the_loop_had_them(ticks, topics):
    transform = topics["/tf", "foxglove.FrameTransform"][-1]
    state, turn = tick_of(transform, ticks).telemetry.state, transform["rotation"]
    assert places([transform["translation"]])[0] == pytest.approx([state.x, state.y], abs=1e-3)
    assert abs(state.yaw) > 0.3
    assert abs(math.remainder(2 * math.atan2(turn["z"], turn["w"]) - state.yaw, math.tau)) < 1e-3

    (plan,) = topics["/plan", "foxglove.SceneUpdate"][-1]["entities"]
    planned = tick_of(plan, ticks).rollouts[::5, :, 0]
    assert places(plan["lines"][0]["points"]) == pytest.approx(planned, abs=1e-3)


def test_the_drawings_add_under_a_fifth_to_the_file(ticks, monkeypatch):
    drawn = len(written(ticks))
    monkeypatch.setattr(foxglove.Illustrator, "messages", lambda *arguments: ())
    assert drawn < 1.2 * len(written(ticks))
