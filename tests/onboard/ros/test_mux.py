"""The deadman, the gate and the loop behind a model of the joystick and the mux, in lockstep."""

import math
from functools import cache

import pytest
from msgspec.structs import replace

from dualguard.car.actuation import Actuation, Drive, RosSettings
from dualguard.car.record import SteeringCurve, ThrottleCurve
from dualguard.wire.messages import Mode, Quit
from firmware_bridge.ros.emulator import RosEmulator
from onboard.hil.campaign import RUN_UP_S, launch_poses, simulate, worst_case_rig
from onboard.loop.tuning import settings_for
from onboard.ros.deadman import Deadman
from onboard.ros.mux import DRIVE_TOPIC, RANKED_TOPIC, Mux
from tests.onboard.ros.stack import LB, RB, Stack
from tests.scenes import circuit
from tracks.brt.solve import compute_brt
from tracks.load import load_track

PRESS_S = 1.0
STRAIGHT_STOP = Actuation(Drive.BRAKE)


@cache
def under_ros(track="circuit"):
    """`f1tenth`, with a speed controller for its brake."""
    car = replace(
        circuit().car,
        link=RosSettings(0.42, 13.0),
        chassis=replace(circuit().car.chassis, slowing_lag_s=0.2),
        steering=SteeringCurve(angle_rad=(-0.42, 0.42)),
        throttle=ThrottleCurve((0.0, 1.0), (0.0, 13.0)),
    )
    return compute_brt(load_track(track), car)


class BehindTheMux:
    """The link's far end, and the operator: RB is pressed, and `then` is held after a run-up."""

    kill_switch = has_reversed = False

    def __init__(self, shipped, then=()):
        self.actuation, self._then, self.top_m_s = STRAIGHT_STOP, then, 0.0
        self._stack, self._bridge = Stack(shipped), RosEmulator(under_ros().car.link)
        self.mux, self._joystick_s = Mux(), -math.inf
        self._deadman, self._pending = Deadman(self.mux), []

    def exchange(self, now_s, data):
        if now_s - self._joystick_s > self._stack.joystick_period_s - 0.001:
            self._joystick_s = now_s
            down = () if now_s < PRESS_S else (RB,) if now_s < PRESS_S + RUN_UP_S else self._then
            self._deadman.hear(now_s, RB in down)
            self.mux.hear_buttons(now_s, bool(down))
            if (topic := self._stack.joystick_topic(*down)) == "/teleop":
                self.mux.hear_teleop(now_s)
            if self._stack.passes(now_s, topic):
                self.actuation = STRAIGHT_STOP
        reply = self._bridge.exchange(now_s, data)
        for topic in (DRIVE_TOPIC, RANKED_TOPIC) if reply else ():
            if self._stack.passes(now_s, topic):
                self.actuation = self._bridge.actuation
        return reply

    def __call__(self, now):
        """Commands reach the loop two ticks late, as the bridge polls and then waits for it."""
        if now is None:
            return []
        self.top_m_s = max(self.top_m_s, now.speed_m_s)
        self._pending.append(self._deadman.command(now.t, now.mode is Mode.DRIVING))
        command = self._pending.pop(0) if len(self._pending) > 2 else None
        return [Quit()] if now.t > PRESS_S + RUN_UP_S + 1 else [command] if command else []


def releases(monkeypatch, brt, shipped, points, then=()):
    for seed, start in enumerate(launch_poses(brt, points)):
        stack = BehindTheMux(shipped, then)
        monkeypatch.setattr("onboard.hil.world.open_emulator", lambda car: stack)  # noqa: B023
        rig = worst_case_rig(brt, seed, start=start)
        result = simulate(brt, settings_for(brt.car, "race", seed=seed), rig, stack)
        assert result.summary.stop_reason == "operator" and stack.top_m_s > 4
        yield result.outcome.min_clearance_m, stack.mux


@pytest.mark.long
def test_the_stock_mux_puts_the_car_in_the_wall_and_is_found_out(monkeypatch):
    runs = releases(monkeypatch, under_ros(), shipped=False, points=14)
    mux = next(mux for clearance_m, mux in runs if clearance_m < 0)
    assert mux.straightens(has_teleop=True, ranks_us=True)


def test_the_shipped_one_lets_the_loop_steer_its_stop(monkeypatch):
    for clearance_m, mux in releases(monkeypatch, under_ros(), shipped=True, points=5):
        assert clearance_m > 0 and not mux.straightens(has_teleop=True, ranks_us=False)


def test_driving_by_hand_overrides_us_and_disarms_the_loop(monkeypatch):
    ((_, mux),) = releases(monkeypatch, under_ros(), True, 1, then=(LB,))
    assert mux.blocks(PRESS_S + RUN_UP_S + 1)


def test_the_shipped_mux_still_stops_other_drivers_when_no_button_is_held():
    stack = Stack(shipped=True)
    assert stack.passes(0.0, DRIVE_TOPIC) and stack.passes(0.01, stack.joystick_topic())
    assert not stack.passes(0.02, DRIVE_TOPIC) and stack.passes(0.03, RANKED_TOPIC)


@pytest.mark.parametrize("we_run", [False, True])
def test_releasing_lb_stops_the_car_within_one_message_of_the_stock_joystick(we_run):
    for release_ms in range(1000, 1050):
        stack, passed = Stack(shipped=True), []
        for ms in range(1300):
            topics = [RANKED_TOPIC] if we_run and ms % 20 == 7 else []
            if ms % round(1e3 * stack.joystick_period_s) == 0 or ms == release_ms:
                topics.append(stack.joystick_topic(*[LB] * (ms < release_ms)))
            passed += [(ms, topic) for topic in topics if stack.passes(ms / 1e3, topic)]
        stop_ms = next(ms for ms, topic in passed if topic != "/teleop")
        assert 0 <= stop_ms - release_ms <= 50


def test_a_late_message_of_the_joysticks_lets_no_other_driver_through():
    stack = Stack(shipped=True)
    assert stack.passes(0.0, stack.joystick_topic(LB)) and not stack.passes(0.15, DRIVE_TOPIC)


def test_with_a_button_held_the_stack_is_judged_by_its_topics():
    mux = Mux()
    mux.hear_buttons(0.0, any_down=True)
    verdicts = [mux.straightens(*found) for found in ((True, False), (True, True), (False, False))]
    assert verdicts == [True, False, False]


@pytest.mark.long
@pytest.mark.parametrize("track", ["circuit", "esp"])
def test_releasing_rb_at_racing_speed_ends_on_the_track_at_50_points(monkeypatch, data, track):
    brt = under_ros(data / "maps" / "esp.yaml" if track == "esp" else track)
    least_m = min(clearance_m for clearance_m, _ in releases(monkeypatch, brt, True, 50))
    print(f"Least clearance on {track}: {least_m:.3f} m")
    assert least_m > 0
