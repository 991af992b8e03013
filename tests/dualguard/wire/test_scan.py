import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dualguard.wire.scan import LARGEST_SCAN_BYTES, MOST_BEAMS, Scan, decode_scan, encode_scan
from onboard.loop.edges import newest_scans

FIELDS = {
    "seq": 1, "t": 10.0, "angle_min": -1.0, "angle_increment": 0.001, "time_increment": 0.0,
    "range_min": 0.1, "range_max": 30.0, "ranges": [1.0, 2.0],
}  # fmt: skip


def frame(**changes):
    return json.dumps(FIELDS | changes).encode()


def test_a_scan_survives_encoding_and_unknown_keys_are_ignored():
    assert decode_scan(encode_scan(Scan(**FIELDS))) == decode_scan(frame(frame_id="laser"))


@pytest.mark.parametrize("nothing", [None, math.nan, math.inf, 0, 30.0, 65.533])
def test_each_drivers_way_of_saying_no_return_is_understood(nothing):
    ranges = decode_scan(frame(ranges=[1.5, nothing, 2])).returns_m()
    np.testing.assert_array_equal(ranges, [1.5, np.inf, 2])


@pytest.mark.parametrize("code", [-math.inf, 0.004, -1])
def test_an_error_code_is_never_taken_for_no_return(code):
    ranges = decode_scan(frame(ranges=[1.5, code, 2])).returns_m()
    np.testing.assert_array_equal(ranges, [1.5, np.nan, 2])


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (frame(ranges=[1] * (MOST_BEAMS + 1)), "length <= 5000"),
        (frame(ranges=[1.234] * 10**6), "over 128 kB"),
        (frame(angle_increment=0.25, ranges=[1] * 1081), "radians"),
        (frame(angle_increment=0), "radians"),
        (frame(time_increment=0.017, ranges=[1] * 1081), "seconds"),
        (frame(t="now"), "`t`"),
        (frame(t=math.nan), "`t`"),
        (frame()[:-9], "not JSON"),
    ],
    ids=range(8),
)
def test_a_bad_scan_is_refused_with_its_cause(bad, words):
    assert words in decode_scan(bad)


def test_a_huge_frame_is_not_kept_for_the_recorder_and_is_still_refused():
    (kept,) = newest_scans([b" " * (LARGEST_SCAN_BYTES + 1)])
    assert len(kept) < 100 and "over 128 kB" in decode_scan(kept)


@given(st.binary(max_size=200))
def test_no_bytes_raise(noise):
    assert isinstance(decode_scan(noise), str)
