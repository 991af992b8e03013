"""What the operator is told that the car does, and why."""

import itertools
import json

import numpy as np
import pytest
from msgspec.structs import replace

from dualguard.car.guard import Control
from dualguard.obstacle import Obstacle
from dualguard.wire.messages import (
    Activity,
    Demand,
    Inputs,
    Mode,
    Notice,
    Object,
    ObjectKind,
    Quit,
    Snapshot,
    Stop,
    Tick,
    Timing,
)
from dualguard.wire.summary import Summary
from onboard.ros.markers import GREEN, tick_markers
from onboard.sinks.broadcast import StateBroadcast
from onboard.sinks.status_line import describe
from onboard.tick.activity import Activities, Doing
from onboard.tick.estimation import Estimate
from onboard.tick.supervisor import Checks, Status, StopReason
from onboard.tick.surroundings import Surroundings
from tests.scenes import drive_laps, lab

CRATE = Obstacle("crate\x1b", 0.3, -1.35, 0.7)  # It fills the lane.
TIMING = Timing(0.0, None, 0.0, None)
HALT, ARMED = Control(0.0, 0.0, 0.0, 0.0), Status(Mode.DRIVING)
BOX = Object(ObjectKind.STANDING, 1.0, 0.1, 0.0, 0.3, 0.3, 0.0)
CAR = replace(BOX, kind=ObjectKind.CAR)


def script(*timed):
    return lambda now: [command for t, command in timed if now and abs(now.t - t) < 0.01]


def changes(values):
    return [value for value, _ in itertools.groupby(values)]


def tick_of(now):
    return Tick(Inputs(now.t), b"", now, TIMING, b"", None)


@pytest.fixture(scope="module")
def held_up():
    news = script((0.02, Notice((CRATE,))), (5, Notice(())), (6, Stop()))
    return drive_laps(lab(), operator=news, samples=64)


@pytest.fixture
def waiting(held_up):
    return next(now for now in held_up[1] if now.activity is Activity.WAITING)


def test_a_held_car_is_shown_to_wait_once_with_the_cause_and_then_to_drive_on(held_up):
    result, seen = held_up
    armed = itertools.dropwhile(lambda now: now.mode is Mode.DISARMED, seen)
    shown = changes((now.activity.value, now.why) for now in armed)
    assert shown == [
        ("driving", ""),
        ("waiting", "The obstacle 'crate\x1b' at (0.30, -1.35) is in the way."),
        ("driving", ""),
        ("stopped", "The operator asked."),
    ]
    events = [event for now in seen for event in now.events]
    assert "go on by itself. The obstacle" in events[1] and events[2] == "Driving on."
    assert [result.fields()[key] for key in ("waits", "recoveries", "passes")] == [1, 0, 0]


def test_a_car_that_was_never_armed_is_stopped_for_the_refusal(held_up):
    first = held_up[1][0]
    assert (first.activity, first.moves_by_itself) == (Activity.STOPPED, False)
    assert first.why == first.refusal != ""


def test_the_terminal_rviz_and_the_state_message_all_say_that_it_waits_and_why(waiting):
    line = describe(waiting)
    assert line.startswith("WAITING, goes on by itself") and "'crate' at" in line
    label = tick_markers(Snapshot(0, waiting, TIMING, []), lab().car.body, 0)[-1]
    assert "WAITING, goes on by itself" in label["text"] and "crate" in label["text"]
    assert label["rgb"] != GREEN

    class Driver(list):
        send, wait_for_subscriber = list.append, lambda self, timeout_s: True

    StateBroadcast(heard := Driver())(tick_of(waiting))
    state = json.loads(heard[0])
    assert (state["mode"], state["activity"]) == ("driving", "waiting")
    assert state["moves_by_itself"] is True and state["why"] == waiting.why


def test_a_driver_who_asks_for_no_speed_is_shown_to_wait_but_no_wait_is_counted():
    idle = lambda now: [Quit() if now and now.t > 1.5 else Demand(0.0, 0.0)]  # noqa: E731
    result, seen = drive_laps(lab(), operator=idle, follow=True, samples=2)
    assert (seen[60].activity, seen[60].why) == ("waiting", "The driver asks for no speed.")
    assert result.summary.waits == 0


def standing(now_s, *objects, blind=()):
    around = Surroundings(objects=objects, scan_age_s=0.01, blind_deg=blind)
    return Estimate(Checks(now_s), None, state=np.zeros(4), surroundings=around)


@pytest.mark.parametrize(
    ("estimate", "words"),
    [
        (standing(1, BOX, replace(CAR, x=0.6, y=0.8)), "An object at (1.0, 0.1) is in the way."),
        (standing(1, CAR, replace(BOX, x=-0.5)), "A car at (1.0, 0.1) is in the way."),
        (standing(1, BOX, replace(CAR, x=8, speed_m_s=-2)), "A car is coming the other way."),
        (standing(1, blind=((-30, 30),)), "The lidar is blind from -30° to 30°."),
        (standing(1, replace(BOX, x=6), blind=((150, 210),)), "no safe way on"),
    ],
)
def test_a_wait_names_what_is_ahead_and_near(estimate, words):
    activity, why = Activities().of(estimate, ARMED, HALT, None)
    assert activity is Activity.WAITING and words in why


def test_neither_a_jittering_place_nor_a_brief_other_cause_changes_the_reason():
    activities, whys = Activities(), []
    for tick in range(150):
        found = CAR if tick % 10 > 6 or tick > 100 else replace(BOX, x=1 + tick % 2 / 5)
        whys.append(activities.of(standing(tick / 50, found), ARMED, HALT, None).why)
    assert [why.partition(" at")[0] for why in changes(whys)] == ["An object", "A car"]


@pytest.mark.parametrize("mode", [Mode.BRAKING, Mode.DISARMED])
def test_a_stop_that_ends_by_itself_is_a_wait_and_a_manoeuvre_speaks_for_itself(mode):
    activities, backing = Activities(), Doing(Activity.RECOVERING, "It backs from a box.")
    activities.stop_sentence = "No fresh poses: none has come."
    status = Status(mode, StopReason.STALE_POSE, resumes=True)
    activity, why = activities.of(standing(1), status, HALT, None)
    assert activity is Activity.WAITING and why.startswith("No fresh poses")
    assert activities.of(standing(1), status._replace(resumes=False), HALT, None)[0] == "stopped"
    assert activities.of(standing(1), ARMED, HALT, backing) == backing


def test_a_manoeuvre_with_pauses_is_one_recovery_and_one_wait(waiting):
    summary, kinds = Summary(), {each.value[0]: each for each in Activity}
    for letter in "sddwwrrwrrddrdwws":
        summary(tick_of(replace(waiting, activity=kinds[letter])))
    assert (summary.waits, summary.recoveries) == (2, 2)


def test_a_run_from_before_activities_is_shown_by_its_mode_and_claims_no_count(waiting):
    old, summary = replace(waiting, activity=None, why=""), Summary()
    summary(tick_of(old))
    assert describe(old).startswith("DRIVING") and "Waits" not in summary.lines()
    assert not replace(old, mode=Mode.BRAKING).moves_by_itself
