import pytest
from msgspec.structs import replace

from calibration.car_file import load_car
from calibration.fit.match import MatchReading, measured_match, with_match
from dualguard.car.record import Marker, Match

GOOD = [MatchReading(0.03, 0.006, 0.002, sign * 0.003, sign * 0.001) for sign in (1, -1)] * 400
POOR = MatchReading(0.09, 0.02, 0.01, 0.003, 0.001)


def test_the_file_states_the_errors_that_nine_ticks_in_ten_keep_within():
    stated = measured_match(GOOD + [POOR] * 50 + [None] * 50)
    assert (stated.wander_m, stated.wander_rad, stated.period_s) == (0.006, 0.002, 0.03)
    assert (stated.noise_m, stated.noise_rad) == pytest.approx((0.003, 0.001), abs=1.1e-4)
    assert measured_match(GOOD + [POOR] * 200).wander_m == 0.02


@pytest.mark.parametrize(
    ("readings", "reason"), [(GOOD[:400], "under 10 s"), (GOOD + [None] * 200, "only 80%")]
)
def test_a_short_run_or_one_that_often_misses_the_walls_gives_no_match(readings, reason):
    assert reason in measured_match(readings)


def test_a_car_counts_on_its_scans_only_if_its_margin_gains_by_that():
    match, car = Match(0.003, 0.002, 0.008, 0.005, 0.04), load_car("f1tenth")
    assert with_match(replace(car, match=match), match).match is None
    assert with_match(replace(car, marker=Marker(noise_m=0.02)), match).match is None
    assert with_match(replace(car, marker=Marker(wander_m=0.002)), match).match is None
    assert with_match(replace(car, marker=Marker(wander_m=0.03)), match).match == match
