"""Both cars brake at 2 m/s^2. The nose is 0.45 m ahead of the state."""

import cmath
import math

import numpy as np
import pytest

from dualguard.car.lane import CURVATURE, point_near
from dualguard.car.objects.backup import (
    MOST_STEPS,
    STRAIGHT,
    UNSAFE,
    Setting,
    _into_cars,
    _nose_in_view,
    into_discs,
    roll_out,
    steer_toward,
)
from dualguard.car.objects.scene import Scene, least_travel_m, tube
from dualguard.car.safe_set.filter import Reserve, safe_control
from tests.dualguard.car.lanes import (
    ALONG,
    CORRIDOR,
    HEADING,
    LAP_M,
    MIDDLE,
    RADIUS_M,
    RING,
    from_middle,
    on_ring,
    xy,
)
from tests.dualguard.car.objects.floors import LEFT_WALL, OPEN, RULES, discs_at, state_at, views_to
from tests.dualguard.car.tables import ROLLING_CAR, SLIDING_CAR

STOP, RESERVE, NOTHING = (0.0, 0.0, 0.0), Reserve(0.0), Scene()
LAGGING_CAR = ROLLING_CAR._replace(steer_lag_s=0.1, rear_slip=0.02)


def rolled(
    state,
    command=STOP,
    target_m=STRAIGHT,
    scene=NOTHING,
    car=ROLLING_CAR,
    table=OPEN,
    lane=CORRIDOR,
    way=1.0,
    worst=math.inf,
    rules=RULES,
):
    """The cost, and the path from the straight's middle."""
    point, path, before = point_near(lane, *state[:2]), np.full((MOST_STEPS, 2), np.nan), [*state]
    setting = Setting(rules, scene, lane.line, lane.lap_m, point, way, RESERVE)
    with np.errstate(divide="raise"):
        cost, steps = roll_out(table, car, setting, state, command, target_m, worst, path)
    assert [*state] == before
    assert np.isfinite(path).sum() == 2 * steps
    return cost, from_middle(path[:steps] @ (1, 1j))


def on_arc(curvature, length_m):
    return (cmath.exp(1j * curvature * length_m) - 1) / (1j * curvature)


def ring_state(station_m, left_m, speed_m_s, turned_rad=0.0):
    yaw = station_m / RADIUS_M + math.pi / 2 + turned_rad
    return np.array([*xy(on_ring(station_m, left_m)), yaw, speed_m_s])


def rival(lead_m, left_m=0.0, speed=0.0, passable=0.0):
    return np.array([[20 + lead_m, left_m, speed, 0.0, 0.0, passable]])


@pytest.mark.parametrize(
    ("car", "speed", "command", "held_m", "then_m_s"),
    [
        (ROLLING_CAR, 0.9, STOP, 0.0, 0.9),
        (SLIDING_CAR, 2.1, STOP, 0.0, 2.1),
        (ROLLING_CAR, 0.5, (0.9, 0.0, 0.2), 0.14, 0.9),
        (ROLLING_CAR, 0.9, (0.5, 0.0, 0.2), 0.18, 0.9),
        (SLIDING_CAR, 0.6, (3.0, 0.0, 0.2), 0.15, 0.9),
        (SLIDING_CAR, 0.0, (3.0, 0.0, 0.2), 0.03, 0.3),
    ],
)
def test_a_command_is_held_and_then_the_car_brakes_as_the_safe_set_counts_on(
    car, speed, command, held_m, then_m_s
):
    """Its last tenth of a second, from 0.1 m/s, counts in full."""
    cost, path = rolled(state_at(0, 0, speed), command, car=car)
    speeds = np.append(np.arange(then_m_s, 0, -0.2), 0)
    expected_m = held_m + np.cumsum([0, *(speeds[1:] + speeds[:-1]) / 2 * 0.1])
    assert cost == 0
    assert path == pytest.approx(expected_m[0 if held_m else 1 :], abs=1e-6)


@pytest.mark.parametrize(("speed", "step_s"), [(5.0, 0.07), (15.0, 0.03)])
def test_a_step_is_shorter_than_a_car_down_to_30_ms(speed, step_s):
    path = rolled(state_at(0, 0, speed), scene=Scene(views=views_to(0.0)), worst=0.0)[1]
    assert path == pytest.approx([speed * step_s - step_s**2])


def test_the_look_ahead_state_falls_back_toward_a_slowing_car_but_never_reverses():
    path = rolled(state_at(0, 0, 1.0), car=LAGGING_CAR)[1]
    speeds = np.array([0.8, 0.6, 0.4])
    expected_m = (1 - speeds**2) / 4 + speeds * (0.1 + 0.02 * speeds) - 0.12
    assert path[:3] == pytest.approx(expected_m)
    assert path[4] - path[3] == pytest.approx(0.01 / 3)


def test_a_held_turn_is_an_arc_and_takes_grip_from_the_pedals():
    """At 2 m/s, a curvature of 0.72 uses 0.6 of the filter's grip, and leaves 0.8."""
    command = 3.0, math.atan(0.72 * (0.25 + 0.01 * 4)), 0.2
    path = rolled(state_at(0, 0, 2.0), command, car=SLIDING_CAR)[1]
    length_m = 2 * 0.2 + 0.8 * 1.5 * 0.2**2 / 2
    assert path[0] == pytest.approx(on_arc(0.72, length_m), abs=1e-6)
    assert cmath.phase(path[-1] - path[0]) == pytest.approx(0.72 * length_m)


def test_a_swerve_takes_nine_tenths_of_the_grip_and_brakes_with_the_rest():
    path = rolled(state_at(0, 0, 2.0), target_m=3.0, car=SLIDING_CAR)[1]
    braking_m_s2 = 2 * math.sqrt(1 - (0.9 / 1.2) ** 2)
    assert path[0] == pytest.approx(on_arc(0.9, 0.2 - braking_m_s2 * 0.1**2 / 2), abs=1e-6)


@pytest.mark.parametrize("way", [1.0, -1.0])
@pytest.mark.parametrize("command", [STOP, (3.0, 0.0, 0.04)])
def test_a_stop_settles_on_its_offset_round_a_bend(way, command):
    state = ring_state(1.0, 0.2, 3.0, math.pi * (way < 0))
    path = rolled(state, command, 0.45, lane=RING, way=way)[1]
    assert RADIUS_M - abs(path[-1]) == pytest.approx(0.45, abs=0.025)


def test_a_stop_steers_as_the_walls_demand_of_a_car_that_brakes():
    table, steers = (*LEFT_WALL[:6], 0.01, 0.0), []  # Here, speed takes value too.
    for left_m in np.linspace(0.32, 0.335, 4):
        state = state_at(0, left_m, 0.9, 0.4)
        steers.append(safe_control(table, SLIDING_CAR, state, 0.0, 0.0, RESERVE, 0.1, 1.0)[1])
        step = rolled(state, table=table, car=SLIDING_CAR)[1][0] - 1j * left_m
        curvature = 2 * math.sin(cmath.phase(step) - 0.4) / abs(step)
        assert curvature == pytest.approx(math.tan(steers[-1]) / (0.25 + 0.01 * 0.9**2), abs=1e-6)
    assert min(steers) < 0


def test_a_stop_toward_the_present_offset_is_straight():
    assert rolled(state_at(0, 0.3, 1.0), target_m=0.3)[1].imag == pytest.approx(0.3)


def test_a_stop_is_clear_only_if_it_is_to_its_end():
    assert rolled(state_at(0, 0, 2.0), scene=Scene(discs_at(1.49)), worst=0.0)[0] >= UNSAFE


def test_a_stop_that_never_ends_is_unsafe():
    car = ROLLING_CAR._replace(braking_m_s2=0.01)
    cost, path = rolled(state_at(0, 0, 0.5), car=car)
    assert (cost, len(path)) == (UNSAFE, 96)
    assert rolled(state_at(0, 0, 0.5), scene=Scene(discs_at(1.0)), car=car)[0] > UNSAFE


@pytest.mark.parametrize(
    ("speed", "command", "margin_m"),
    [(1.0, STOP, 0.07), (1.0, (2.0, 0.0, 0.04), 0.12), (2.0, (0.0, 0.0, 0.04), 0.12)],
)
def test_the_margin_is_that_of_the_higher_speed_and_a_new_stop_needs_3_cm_more(
    speed, command, margin_m
):
    """The post is beside the tail, so only the first step is near it."""
    first_m = rolled(state_at(0, 0, speed), command)[1][0].real
    for spare_m in (-0.001, 0.001):
        scene = Scene(discs_at(first_m - 0.13 + 1j * (0.15 + margin_m + spare_m)))
        assert (rolled(state_at(0, 0, speed), command, scene=scene)[0] >= UNSAFE) == (spare_m < 0)


def test_a_long_step_does_not_jump_over_a_post():
    scene = Scene(discs_at(0.5))
    assert rolled(state_at(0, 0, 3.0), (3.0, 0.0, 0.5), scene=scene)[0] >= UNSAFE


def test_overlaps_cost_by_depth_speed_and_time_and_a_thing_that_is_there_costs_most():
    """One step of 0.1 s from 0.2 m/s ends with the nose's margin at 0.514 m."""
    state, each_m = state_at(0, 0, 0.2), 1e4 * 1.2 * 0.1
    post, car, blind = discs_at(0.513), rival(0.25 + 0.414, 1.0), views_to(0.52)
    assert rolled(state, scene=Scene(post))[0] == pytest.approx(1 + each_m)
    assert rolled(state, scene=Scene(cars=car))[0] == pytest.approx(1 + 0.1 * each_m)
    assert rolled(state, scene=Scene(views=blind))[0] == pytest.approx(1 + 0.05 * each_m)
    assert rolled(state, scene=Scene(post, car, blind))[0] == pytest.approx(1 + 1.15 * each_m)


@pytest.mark.parametrize(("worst", "steps"), [(math.inf, 3), (80.0, 2), (0.0, 1)])
def test_costs_add_up_until_they_are_over_the_worst_that_is_of_interest(worst, steps):
    cost, path = rolled(state_at(0, 0, 0.5), scene=Scene(views=views_to(0.0)), worst=worst)
    assert (cost, len(path)) == (pytest.approx(1 + 50 * sum([1.5, 1.3, 1.1][:steps])), steps)


@pytest.mark.parametrize("spare_m", [-0.002, 0.002])
def test_an_oncoming_car_is_met_where_it_will_be_when_the_real_car_is_at_rest(spare_m):
    """That is after 0.2 s of braking and 0.1 s of lag, in which it may come 0.9 m."""
    state = state_at(0, 0, 0.4)
    nose_m = rolled(state, car=LAGGING_CAR)[1][-1].real + 0.45 + 0.054
    scene = Scene(cars=rival(nose_m + 0.25 + 0.9 + spare_m, 1.0, -2.3))
    assert (rolled(state, scene=scene, car=LAGGING_CAR)[0] >= UNSAFE) == (spare_m < 0)


def dead_end_m(scene, state=None, **others):
    """The sum of the overlaps, in a crawl from rest."""
    cost, path = rolled(state_at(0, 0, 0.0) if state is None else state, scene=scene, **others)
    assert len(path) == 0
    return cost / (UNSAFE - cost)


@pytest.mark.parametrize("radius_m", [0.0, 2.0])
@pytest.mark.parametrize(("deep_m", "expected_m"), [(-0.01, 0.0), (0.02, 0.02), (0.26, 0.27)])
def test_a_stop_is_a_dead_end_if_a_crawl_on_from_it_meets_something(radius_m, deep_m, expected_m):
    """The crawl is seven steps of 0.25 m, with a margin of 0.12 m."""
    scene = Scene(discs_at(9j, 1.75 + 0.45 + 0.12 + radius_m - deep_m, radius_m=radius_m))
    assert dead_end_m(scene) == pytest.approx(expected_m)


@pytest.mark.parametrize("way", [1.0, -1.0])
def test_near_an_object_a_stop_that_has_turned_round_is_a_dead_end(way):
    """On the target's line, a car that faces straight back is not steered at all."""
    turned = state_at(0, 0, 0.0, math.pi * (way > 0))
    assert dead_end_m(Scene(discs_at(1j)), turned, way=way) == pytest.approx(7 * 0.25)
    assert dead_end_m(Scene(views=views_to(5.0)), turned, way=way) == 0


def test_what_is_behind_makes_no_dead_end():
    assert dead_end_m(Scene(discs_at(-0.01))) == 0


def test_the_crawl_goes_toward_the_stops_offset_or_along_the_lane_and_keeps_off_the_walls():
    box = Scene(discs_at(1.9))
    assert dead_end_m(box, target_m=0.6) == 0
    assert dead_end_m(Scene(discs_at(1.9 + 0.6j)), target_m=0.6) > 0
    assert dead_end_m(Scene(discs_at(1.9 + 1.1j)), target_m=1.2, table=LEFT_WALL) == 0
    assert dead_end_m(Scene(discs_at(1.9 + 0.5j)), target_m=1.2, table=LEFT_WALL) > 0
    for left_m, met in (0.5, True), (0.1, False):
        post = Scene(np.array([[*xy(on_ring(3.1, left_m)), 0.0]]))
        assert (dead_end_m(post, ring_state(1.0, 0.5, 0.0), lane=RING) > 0) == met


@pytest.mark.parametrize("left_m", [0.28, 0.3, 0.32])
def test_the_crawl_is_filtered_for_a_whole_step_at_a_time(left_m):
    """After the first step, a post is 1 cm inside the margin behind the tail."""
    state = state_at(0, left_m, 0.5, 0.4)
    wanted = steer_toward(ROLLING_CAR, CORRIDOR.line, 200, 1.0, state, left_m, 2.0)
    steer = safe_control(LEFT_WALL, ROLLING_CAR, state, 0.5, wanted, RESERVE, 0.5, 1.0)[1]
    curvature = math.tan(steer) / 0.25
    behind = (-0.13 - 0.11) * cmath.exp(0.25j * curvature)
    scene = Scene(discs_at(1j * left_m + cmath.exp(0.4j) * (on_arc(curvature, 0.25) + behind)))
    found_m = dead_end_m(scene, state_at(0, left_m, 0.0, 0.4), target_m=2.0, table=LEFT_WALL)
    assert found_m == pytest.approx(0.01)


@pytest.mark.parametrize("discs", [NOTHING.discs, discs_at(1j)])
@pytest.mark.parametrize(("sight_m", "unseen"), [(1.22, 0), (1.19, 1), (0.6, 3)])
def test_a_stop_is_a_dead_end_unless_three_steps_beyond_it_are_in_view(discs, sight_m, unseen):
    assert dead_end_m(Scene(discs, views=views_to(sight_m))) == pytest.approx(0.05 * unseen)


@pytest.mark.parametrize("way", [1.0, -1.0])
@pytest.mark.parametrize(
    ("lead_m", "left_m", "speed", "expected_m"),
    [
        (7.9, 0.4, -2.0, 0.2),
        (7.9, -0.3, -2.0, 0.1),
        (8.1, 0.4, -2.0, 0),
        (7.9, 0.7, -2.0, 0),
        (2.0, 0.4, 2.0, 0),
    ],
)
def test_nor_may_the_car_stand_on_the_line_of_one_that_comes_within_four_seconds(
    way, lead_m, left_m, speed, expected_m
):
    scene = Scene(cars=np.tile(rival(way * lead_m, left_m, way * speed), (2, 1)))
    assert dead_end_m(scene, state_at(0, 0.1, 0.0), way=way) == pytest.approx(2 * expected_m)


@pytest.mark.parametrize("way", [1.0, -1.0])
@pytest.mark.parametrize(
    ("speed", "error_m", "turned_rad", "correction"),
    [
        (1.0, 0.0, 0.0, 0.0),
        (1.0, 0.1, 0.0, 0.1 / 0.4**2),
        (2.5, 0.1, 0.2, 0.1 / 0.55**2 - 2 * math.sin(0.2) / 0.55),
        (1.0, 5.0, math.asin(0.6), 0.0),
        (1.0, -5.0, -math.asin(0.6), 0.0),
    ],
)
def test_the_steering_follows_the_lane_and_is_critically_damped_toward_the_offset(
    way, speed, error_m, turned_rad, correction
):
    state = ring_state(math.tau * RADIUS_M / 10, 0.8, speed, turned_rad + math.pi * (way < 0))
    steer = steer_toward(ROLLING_CAR, RING.line, 200, way, state, 0.8, 0.8 + way * error_m)
    assert math.tan(steer) / 0.25 == pytest.approx(way / 3.2 + correction)


def test_the_straight_stop_does_not_follow_the_lane():
    assert steer_toward(ROLLING_CAR, RING.line, 0, 1.0, ring_state(0, 0, 1.0), 0.0, math.inf) == 0


def test_a_swerve_to_the_right_is_limited_too():
    steer = steer_toward(SLIDING_CAR, CORRIDOR.line, 200, 1.0, state_at(0, 0, 2.0), 0.0, -3.0)
    assert math.tan(steer) / 0.29 == pytest.approx(-0.9)


@pytest.mark.parametrize(("swept_m", "tail_m"), [(0.3, -0.13), (0.9, -0.45)])
def test_a_discs_depth_is_by_its_distance_from_the_body_and_from_where_the_nose_was(
    swept_m, tail_m
):
    draw, pose = np.random.default_rng(0).uniform, (*xy(MIDDLE), ALONG.real, ALONG.imag)
    places = draw(-0.8, 0.8, 60) + 1j * draw(-0.4, 0.4, 60)
    nearest = places.real.clip(tail_m, 0.45) + 1j * places.imag.clip(-0.15, 0.15)
    inside_m = np.min([places.real - tail_m, 0.45 - places.real, 0.15 - abs(places.imag)], 0)
    depths_m = (0.1 + 0.07 - abs(places - nearest) + inside_m.clip(0)).clip(0)
    discs = discs_at(*places, radius_m=0.07)
    found_m = [into_discs(RULES, discs[n : n + 1], *pose, swept_m, 0.1) for n in range(60)]
    assert found_m == pytest.approx(depths_m)
    assert into_discs(RULES, discs, *pose, swept_m, 0.1) == pytest.approx(depths_m.max())


def depth_by_corners(bend, way, left_m, turned_rad, car, time_s):
    """Our middle is at station 20, and the margin is 0.1 m."""
    station_m, offset_m, speed, aside, age_s, passable = car
    corners = np.array([0.29 + 0.15j, 0.29 - 0.15j]) * cmath.exp(1j * turned_rad)
    long_m, wide_m = abs(corners.real).max() + 0.1, abs(corners.imag).max() + 0.1
    wide_m += bend * 0.29**2 / 2
    speed, after_s, floor = way * speed, age_s + time_s, 1 - bend * offset_m
    least_m = way * (station_m - 20) + least_travel_m(RULES, speed, after_s) / floor
    most_m = way * (station_m - 20) + max(0, (speed + 0.7) * after_s + 3 * after_s**2) / floor
    if bend:
        apart_m = abs(on_ring(0, left_m) - on_ring(least_m, offset_m))
    else:
        apart_m = math.hypot(least_m, offset_m - left_m)
    round_m = abs(0.29 + 0.15j) + abs(0.25 + 0.15j) + 0.1 - apart_m
    depth_m = max(long_m + 0.25 - least_m * min(floor, 1 - bend * left_m), round_m)
    right_edge_m, left_edge_m = tube(RULES, offset_m, aside, after_s)
    across_m = min(left_m + wide_m - right_edge_m, left_edge_m - (left_m - wide_m))
    if speed < -0.7:
        return max(0, min(depth_m, 0.05 + max(across_m, 0)))
    return max(0, min(depth_m, across_m, most_m + long_m + 0.25) if passable else depth_m)


@pytest.mark.parametrize("way", [1.0, -1.0])
@pytest.mark.parametrize("bend", [0.0, 1 / RADIUS_M])
def test_a_cars_depth_is_by_all_the_places_at_which_it_may_be(bend, way):
    draw, lane = np.random.default_rng(2).uniform, RING if bend else CORRIDOR
    for n in range(40):
        left_m, turned_rad, time_s = draw(0.2, 0.8), draw(-0.8, 0.8), draw(0, 0.3)
        if bend:
            state = ring_state(20.0, left_m, 1.0, turned_rad + math.pi * (way < 0))
        else:
            state = state_at(0, left_m, 1.0, turned_rad + math.pi * (way < 0))
        state[:2] -= 0.16 * xy(cmath.exp(1j * state[2]))
        cars = draw([19, -0.2, -2, -0.5, 0, 0], [21, 1.2, 3, 0.5, 0.1, 1], (1 + (n % 4 == 0), 6))
        cars[:, 2], cars[:, 5] = way * cars[:, 2], cars[:, 5] > 0.4
        expected_m = max(depth_by_corners(bend, way, left_m, turned_rad, c, time_s) for c in cars)
        point = point_near(lane, *state[:2])
        found_m = _into_cars(RULES, cars, lane.line, lane.lap_m, point, way, state, time_s, 0.1)
        assert found_m == pytest.approx(expected_m, abs=0.002)


@pytest.mark.parametrize("way", [1.0, -1.0])
def test_a_cars_travel_is_stretched_by_the_bend_that_is_halfway(way):
    """It stops in 3 m, which in that bend are 2 m of station. Our nose's margin is at 0.55 m."""
    line, state = CORRIDOR.line.copy(), state_at(0, 0, 1.0, math.pi * (way < 0))
    line[200 - int(way) * 5, CURVATURE] = -0.5
    car = rival(-way * 2.0, 1.0, way * 6.7)
    assert _into_cars(RULES, car, line, LAP_M, 200, way, state, 9.0, 0.1) == pytest.approx(0.8)


@pytest.mark.parametrize(("margin_m", "half_m"), [(0.15, 0.25), (0.0, 0.15)])
@pytest.mark.parametrize("share", [-1, -0.5, 0, 0.5, 1])
def test_the_nose_is_in_view_only_if_it_is_all_across_with_what_speed_adds_to_the_margin(
    margin_m, half_m, share
):
    pose, place = (*xy(MIDDLE), ALONG.real, ALONG.imag), 0.45 + margin_m + 1j * share * half_m
    here = 2 + int((math.degrees(HEADING + cmath.phase(place)) + 180) * 2)
    for spare_m in (-0.001, 0.001):
        views = views_to(abs(0.451 + margin_m + 1j * half_m))
        views[0, here] = abs(place) + spare_m
        assert _nose_in_view(RULES, views, *pose, margin_m) == (spare_m > 0)


def test_a_stamp_from_the_future_does_not_pull_a_cars_nose_back():
    """It is 0.6 m behind our middle, and the lane's direction is rounded to a length over 1."""
    line, car = CORRIDOR.line * (1 + 1e-12), rival(0.16 - 0.6, 0.0, 2.0, 1.0)
    found_m = _into_cars(RULES, car, line, LAP_M, 200, 1.0, state_at(0, 0, 1.0), -0.1, 0.1)
    assert found_m == pytest.approx(0.29 + 0.1 + 0.25 - 0.6)


@pytest.mark.parametrize(("from_m", "slippery"), [(1.0, True), (-8.0, False)])
def test_a_stop_brakes_less_from_a_slippery_zone_ahead_on(from_m, slippery):
    """From 4 m/s on half the grip, what is left of a stop at the zone's edge takes twice as far."""
    along_m = np.arange(400) * 0.1 - LAP_M / 2
    rules = RULES._replace(grips=np.where((from_m <= along_m) & (along_m < from_m + 6), 0.5, 1.0))
    car = SLIDING_CAR._replace(
        steer_lag_s=0.0, rear_slip=0.0, quickest_turn_s=0.0, braking_m_s2=3.0
    )
    whole_m = 4.0**2 / (2 * 3.0)
    _, path = rolled(state_at(0, 0, 4.0), car=car, rules=rules)
    assert path[-1].real == pytest.approx(whole_m + slippery * (whole_m - 1.0), abs=0.35)
