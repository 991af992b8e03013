"""A zone over a floor that really is slippery. `python -m benchmarks.zones` tries more runs."""

import pytest

from benchmarks.zones import parser, totals, try_car
from judge.rig import patched
from tests.outside.calibrated import calibrated


def test_a_patch_is_slippery_only_within_its_radius():
    floor = patched(1.0, 2.0, 0.5, 0.6)
    assert (floor(1.3, 2.3, 0.0), floor(1.4, 2.4, 0.0)) == (0.6, 1.0)


@pytest.mark.long
def test_a_zone_keeps_a_hostile_driver_off_the_walls_that_its_patch_would_throw_it_into(data):
    flags = ["--cars", "forza", "--runs", "6", "--controls", "6", "--laps"]
    given = parser().parse_args([str(data / "maps" / "aut.yaml"), *flags])
    found = totals(list(try_car("forza", calibrated("forza", 7, 20), given)))
    assert found["zone"] == {"runs": 6, "met_patch": 6, "contacts": 0}
    assert found["no_zone"]["contacts"] > 0
