import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dualguard.wire.pose import Pose, decode_pose, encode_pose

PLAIN = {"seq": 812, "t": 1234.567, "x": 1.2, "y": 0.4, "yaw": -0.1}


def test_a_pose_is_plain_json_without_its_empty_keys():
    assert json.loads(encode_pose(Pose(812, 1234.567, 1.2, 0.4, -0.1))) == PLAIN


def test_optional_keys_are_read_and_unknown_ones_ignored():
    frame = json.dumps(PLAIN | {"age": 0.004, "obstacles": {"cone": [1, 2]}, "z": 0.1}).encode()
    assert decode_pose(frame) == Pose(812, 1234.567, 1.2, 0.4, -0.1, 0.004, {"cone": (1.0, 2.0)})


@pytest.mark.parametrize("key", ["t", "x", "y", "yaw", "age"])
@pytest.mark.parametrize("value", ["NaN", "-Infinity", "1e999", "9" * 400, '"1"', "true"])
def test_a_value_that_is_not_a_finite_number_spoils_the_pose(key, value):
    message = PLAIN | {key: "?"}
    assert decode_pose(json.dumps(message).replace('"?"', value).encode()) is None


@pytest.mark.parametrize(
    "entry",
    ["null", "NaN", "[1]", "[1, 2, 3, 4]", '"1, 2"', '{"x": 1}']
    + [f"[{each}, 0?]" for each in ("null", "NaN", "-nan", "-Infinity", "1e999", "1e30", "true")],
)
def test_another_bodys_bad_entry_spoils_only_itself(entry):
    bodies = {"cars": {"NaN": [1, 2, 3], "red": "!"}, "obstacles": {"bin": "#", 'in"f': [1, 2]}}
    frame = json.dumps(PLAIN | bodies).replace('"!"', entry.replace("?", ", 0"))
    pose = decode_pose(frame.replace('"#"', entry.replace("?", "")).encode())
    obstacles, cars = {"bin": None, 'in"f': (1, 2)}, {"NaN": (1, 2, 3), "red": None}
    assert pose == Pose(**PLAIN, obstacles=obstacles, cars=cars)


@pytest.mark.parametrize(("cars", "read"), [(None, {}), ([], {}), ([[1, 2, 3]], {"cars": None})])
def test_cars_that_are_no_table_of_names_leave_our_pose(cars, read):
    assert decode_pose(json.dumps(PLAIN | {"cars": cars}).encode()) == Pose(**PLAIN, cars=read)


@pytest.mark.parametrize(
    "frame",
    [b"", b"[]", b'{"seq": 1}', b'{"obstacles": {"\xff": [1, 2]}}', b'{"z":' + b"[" * 100_000],
    ids=["empty", "list", "incomplete", "not UTF-8", "deep"],
)
def test_malformed_frames_are_no_pose(frame):
    assert decode_pose(frame) is None


@given(st.integers(0, 50), st.binary(max_size=8))
def test_a_frame_cut_short_is_no_pose(length, noise):
    assert decode_pose(json.dumps(PLAIN).encode()[:length] + noise) is None
