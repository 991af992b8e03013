"""`SafeController.step` with scans and other cars."""

import json
import math
from types import SimpleNamespace

import numpy as np
import pytest
import shapely

from dualguard.car.actuation import Actuation, Drive
from dualguard.errors import InputError
from dualguard.perception.fan import cast
from dualguard.sim.physics import STEP_S
from dualguard.sim.plant import Plant, TrueState
from onboard.api import SafeController
from onboard.api.surroundings import read_cars, scan_frame
from onboard.hil.lidar import wall_edges
from tests.scenes import circuit

BEARINGS = np.linspace(-2.35, 2.35, 541)
ANGLES = {"angle_min": -2.35, "angle_increment": 4.7 / 540}
EPOCH_S = 1.7e9
AHEAD_M = 4.0


class Straight:
    """Flat out along the first straight, on which something stands."""

    def __init__(self, **options):
        brt = circuit()
        self.car, self.controller = brt.car, SafeController(brt, **options)
        self.plant = Plant(brt.car, TrueState(*brt.track.start), brt.car.response.delay_s)
        x, y, yaw = brt.track.start
        self.thing = x + AHEAD_M * math.cos(yaw), y + AHEAD_M * math.sin(yaw), yaw
        square = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]) * 0.15 * np.exp(1j * yaw)
        corners = complex(*self.thing[:2]) + square
        self.edges = np.r_[wall_edges(brt.track), np.c_[corners, np.roll(corners, 1)]]
        self.rng, self.calls, self.path = np.random.default_rng(0), 0, []

    def scan(self):
        x, y, yaw = self.car.lidar_mount.from_axle(*self.plant.state[:3])
        ranges = cast(self.edges, np.full(541, complex(x, y)), np.exp(1j * (yaw + BEARINGS)), 11.0)
        ranges = np.where(ranges < 10, ranges + self.rng.normal(0, 0.005, 541), np.inf)
        return ANGLES | {"ranges": ranges.astype(np.float32)}

    def go(self, seconds, sensed=dict):
        car = self.car
        for _ in range(round(seconds / 0.02)):
            self.calls += 1
            t, pose = EPOCH_S + 0.02 * self.calls, car.marker.from_axle(*self.plant.state[:3])
            speed, steer = self.controller.step(t, pose, (3.0, 0.0), **sensed())
            wheels, throttle = car.steering.command_for(steer), car.throttle.command_for(speed)
            sent = Actuation(Drive.FORWARD if speed else Drive.BRAKE, wheels, throttle)
            self.path += [self.plant.step(sent)[:2] for _ in range(round(0.02 / STEP_S))]

    @property
    def nearest_m(self):
        """From the rear axle to the thing's middle."""
        return shapely.LineString(self.path).distance(shapely.Point(self.thing[:2]))


@pytest.mark.parametrize("sight", ["none", "scan", "cars"])
def test_a_driver_is_kept_off_what_is_shown_by_a_scan_or_as_a_car(sight):
    drive = Straight()
    senses = {"scan": lambda: {"scan": drive.scan()}, "cars": lambda: {"cars": [drive.thing]}}
    drive.go(3.0, senses.get(sight, dict))
    assert drive.nearest_m < 2 and drive.controller.stop_reason == ""
    assert (drive.nearest_m > 0.15 + drive.car.body.width_m / 2) == (sight != "none")


def test_scans_that_stop_stop_the_car_which_needs_them_after_a_reset_too():
    drive = Straight()
    drive.go(0.1)
    drive.go(1.0, lambda: {"scan": drive.scan()})
    assert drive.plant.state.speed > 1 and drive.controller.objects
    drive.go(1.5)
    assert (drive.controller.stop_reason, drive.plant.state.speed) == ("stale_scan", 0)
    drive.controller.reset()
    drive.go(0.6)
    assert "No fresh scans" in drive.controller.refusal and drive.plant.state.speed == 0


def test_a_first_scan_after_the_start_is_refused_unless_the_car_was_told_to_wait():
    unwarned, warned = Straight(), Straight(scans=True)
    for drive in unwarned, warned:
        drive.go(0.6)
    with pytest.raises(InputError, match="scans=True"):
        unwarned.go(0.02, lambda: {"scan": unwarned.scan()})
    assert warned.plant.state.speed == 0
    warned.go(0.6, lambda: {"scan": warned.scan()})
    assert warned.plant.state.speed > 0


def test_a_car_with_a_bad_pose_is_named_once_and_the_drive_goes_on():
    drive = Straight()
    drive.go(0.8, lambda: {"cars": {"red": (math.nan, 0, 0)}})
    assert sum("'red'" in event for event in drive.controller.events) == 1
    assert drive.plant.state.speed > 0


@pytest.mark.parametrize(
    ("stamp", "first_s"),
    [
        ({}, 1.97),
        ({"t": 101.5}, 1.5),
        ({"header": SimpleNamespace(stamp=SimpleNamespace(sec=101, nanosec=5 * 10**8))}, 1.5),
        ({"header": {"stamp": {"secs": 101, "nsecs": 5 * 10**8}}}, 1.5),
        ({"header": {"stamp": {"sec": 0, "nanosec": 0}}}, 1.97),
    ],
)
@pytest.mark.parametrize("form", [dict, SimpleNamespace])
def test_a_scan_keeps_its_stamp_and_its_codes_in_every_form(form, stamp, first_s):
    more = {"time_increment": 0.01, "range_max": math.inf, "ranges": (1, None, -np.inf, np.inf)}
    sent = json.loads(scan_frame(form(**ANGLES, **more, **stamp), 0, 102.0, 100.0))
    assert sent["t"] == pytest.approx(first_s)
    np.testing.assert_equal(sent["ranges"], [1, np.nan, -np.inf, np.inf])


def test_other_cars_come_by_name_or_in_order():
    poses = [(1, 2, 3), {"x": 1, "y": 2, "yaw": 3}, SimpleNamespace(x=1, y=2, theta=3), [1], None]
    assert list(read_cars(poses).values()) == [(1, 2, 3)] * 3 + [None] * 2
    assert read_cars(np.array([[1, 2, 3]])) == read_cars({"car 0": (1, 2, 3)})


@pytest.mark.parametrize(
    "given",
    [
        {"scan": [1.0, 2.0]},
        {"scan": ANGLES},
        {"scan": ANGLES | {"ranges": ["near", "far"]}},
        {"scan": ANGLES | {"ranges": np.ones((2, 2))}},
        {"scan": ANGLES | {"ranges": [1.0] * 6000}},
        {"scan": ANGLES | {"ranges": [1, 2], "t": math.nan}},
        {"scan": {"angle_min": -135, "angle_increment": 0.25, "ranges": [1, 2]}},
        {"cars": (1.0, 2.0, 0.0)},
        {"cars": "red"},
        {"cars": 3},
        {"cars": {"red": (1, 2, 0)}, "pose": None},
    ],
)
def test_what_is_no_scan_or_list_of_cars_is_refused_and_leaves_no_trace(given):
    controller = SafeController(circuit())
    with pytest.raises(InputError):
        controller.step(**{"t": 5.0, "pose": circuit().track.start} | given)
    assert controller.step(1.0, None) == (0, 0)
