import json

import pytest

from calibration.logs.read import read_logs
from dualguard.car.record import Car
from dualguard.errors import InputError

CHANNELS = {"cam/image_array": "0.jpg", "user/angle": 0.1, "user/throttle": 0.2}
RECORD = json.dumps({"_index": 0, "_timestamp_ms": 1000} | CHANNELS)


@pytest.mark.parametrize(
    ("file", "content", "given"),
    [
        ("catalog_0.catalog", f"{RECORD}\n{RECORD}\n", "catalog_0.catalog"),
        ("record_1.json", json.dumps(CHANNELS, indent=2), "record_1.json"),
        ("manifest.json", json.dumps(list(CHANNELS)) + "\n{}\n", "."),
        ("meta.json", json.dumps({"inputs": list(CHANNELS)}), "."),
    ],
)
def test_a_tub_or_any_file_of_it_is_named_for_what_it_is(tmp_path, file, content, given):
    (tmp_path / file).write_text(content, "utf-8-sig")
    with pytest.raises(InputError, match="a Donkeycar log, which holds no poses"):
        read_logs([tmp_path / given], Car(), {}, {})


def test_a_tub_with_positions_is_not_said_to_have_none(tmp_path):
    (path := tmp_path / "0.catalog").write_text(json.dumps(CHANNELS | {"pos/x": 1.0}))
    with pytest.raises(InputError, match="a Donkeycar log, which is not a table"):
        read_logs([path], Car(), {}, {})


def test_other_json_is_not_taken_for_a_tub(tmp_path):
    (path := tmp_path / "drive.jsonl").write_text('{"t": 0, "x": 1, "y": 2}\n' * 20)
    with pytest.raises(InputError, match="is JSON, and not a table"):
        read_logs([path], Car(), {}, {})
