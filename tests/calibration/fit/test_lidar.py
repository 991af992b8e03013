import pytest

from calibration.fit.lidar import Reading, lidar_timing
from dualguard.car.record import Car, Lidar

BASE = Car(lidar=Lidar(0.2, mask_deg=((150, 210),), stamps_late_s=0.05, reversed_sweep=True))
UNSURE = Reading(0.0, 0.14, None, False)


def sure(late_s, reversed_sweep=False, count=50):
    return [Reading(late_s, 0.005, reversed_sweep, False)] * count


def test_neither_the_first_straight_nor_one_misleading_bend_counts():
    found = lidar_timing([UNSURE] * 200 + sure(0.02) + sure(-0.06, True, count=3))
    assert found.written_into(BASE).lidar == Lidar(
        0.2, mask_deg=((150, 210),), stamps_late_s=0.02, reversed_sweep=False
    )
    assert not found.lacking and 0.005 < found.doubt_s <= 0.01


@pytest.mark.parametrize(
    ("readings", "reason"),
    [
        ([], "too few bends"),
        ([UNSURE] * 50, "too few bends"),
        (sure(0.0) + sure(0.08), "varies"),
        ([Reading(0.14, 0.0, False, True)] * 50, "0.14 s off or more"),
    ],
)
def test_what_is_not_shown_is_named_and_left_as_it_was(readings, reason):
    found = lidar_timing(readings)
    assert reason in found.lacking["lidar.stamps_late_s, lidar.reversed_sweep"]
    assert found.written_into(BASE) == BASE and found.written_into(Car()) == Car()


@pytest.mark.parametrize("readings", [sure(0.02, None), sure(0.02, False) + sure(0.02, True)])
def test_the_stamps_are_written_though_the_direction_is_not_known(readings):
    found = lidar_timing(readings)
    lidar = found.written_into(BASE).lidar
    assert (lidar.stamps_late_s, lidar.reversed_sweep) == (0.02, True)
    assert list(found.lacking) == ["lidar.reversed_sweep"]
