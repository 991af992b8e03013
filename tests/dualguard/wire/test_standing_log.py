"""Our car drives east along y = 0 at 2 m/s, and a wall runs along y = 1."""

import numpy as np

from dualguard.wire.messages import Object, ObjectKind, State
from dualguard.wire.standing_log import StandingLog

STANDING, WALL, CAR = ObjectKind


def thing(x, y=0.5, kind=STANDING, length_m=0.3, speed_m_s=0.0):
    return Object(kind, x, y, 0.0, length_m, 0.3, speed_m_s)


def lap(log, seen, to_m=20.0):
    """`seen` gives the objects for the car's x."""
    for x in np.arange(0.0, to_m, 0.04).tolist():
        log(State(x, 0.0, 0.0, 2.0), tuple(seen(x)))
    return log


def wait(log, x, *objects):
    for _ in range(200):
        log(State(x, 0.0, 0.0, 0.0), objects)
    return log


def test_what_a_rival_leaves_behind_while_the_car_stands_is_no_box():
    box, trail = thing(10.0), [thing(x) for x in (4.0, 4.5, 5.0, 5.5)]
    log = wait(StandingLog(), 0.0, box, *trail)
    assert lap(log, lambda x: [box, *(each for each in trail if each.x > x + 2)]).objects == [box]


def test_a_rival_that_is_not_yet_known_to_move_is_no_box():
    assert lap(StandingLog(), lambda x: [thing(5.0 + x / 2)]).objects == []


def test_a_box_stays_though_a_rival_brushes_past_and_it_is_taken_for_a_car():
    box = thing(10.0)
    assert lap(StandingLog(), lambda x: [box if x < 8 else thing(10.1, kind=CAR)]).objects == [box]


def test_what_was_gone_on_the_next_lap_is_left_out_unless_it_had_stood_for_two():
    brief, lasting, log = thing(5.0), thing(10.0), StandingLog()
    for there in [lasting], [brief, lasting], []:
        lap(log, lambda x, there=there: there)
    assert log.objects == [lasting]


def test_the_box_that_the_car_never_got_past_is_drawn():
    box = thing(10.0, 0.0)
    assert wait(lap(StandingLog(), lambda x: [box], 9.0), 9.0, box).objects == [box]


def test_a_box_against_a_wall_is_a_box_and_only_a_long_row_is_a_moved_wall():
    row = [thing(x, 0.8, WALL, 0.9) for x in (12.0, 13.0, 14.0)]
    found = lap(StandingLog(), lambda x: [thing(5.0, 0.8, WALL), *row]).objects
    assert {each.x: each.kind for each in found} == {5: STANDING, 12: WALL, 13: WALL, 14: WALL}
