"""A user's own driver, behind the real loop."""

import json
import math
import shutil
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import zmq

from dualguard.wire.messages import Demand, InvalidMessage, Mode, Quit
from dualguard.wire.sockets import Security, Subscriber
from examples.pure_pursuit import pure_pursuit
from onboard.loop.operator import SelfArming, following, read_demand, together
from onboard.testing import assert_replays
from tests.live_car import wait_until
from tests.scenes import calm_rig, circuit, drive_laps, lab, record
from tracks.brt.file import save_brt

BOTH = pytest.mark.parametrize("scene", [lab, circuit])


def follow(brt, driver, seconds, **more):
    def operator(now):
        return (
            [Quit()] if now and now.t > seconds else driver(now) if now and now.look_ahead else []
        )

    return drive_laps(brt, laps=0, operator=operator, follow=True, samples=2, **more)


def pursuing(brt, speed):
    return lambda now: [Demand(speed, pure_pursuit(brt.track, brt.car, now.look_ahead))]


def test_safe_demands_pass_unchanged():
    result, seen = follow(circuit(), pursuing(circuit(), 2.5), 31, rig=calm_rig(circuit()))
    assert result.summary.laps == 1 and result.summary.filter_share < 0.01
    assert np.median([now.speed_m_s for now in seen if now.following]) == 2.5


@BOTH
def test_a_driver_who_keeps_pushing_is_steered_round_and_not_stopped(scene):
    result, _ = follow(scene(), lambda now: [Demand(20.0, 0.0)], 20)
    assert (result.summary.stop_reason, result.outcome.violations) == ("interrupted", 0)
    assert result.summary.laps >= 1


@pytest.mark.long
@BOTH
@pytest.mark.parametrize("period_s", [0.12, 0.9])
def test_stopping_and_starting_at_a_wall_never_creeps_through_the_margin(scene, period_s):
    def jabbing(now):
        return [Demand(1.0 * (now.t % period_s < period_s / 2), -0.1)]

    result, seen = follow(scene(), jabbing, 25)
    assert (result.summary.stop_reason, result.outcome.violations) == ("interrupted", 0)
    assert result.summary.filter_share > 0.1
    assert math.dist(*((now.state.x, now.state.y) for now in (seen[-300], seen[-100]))) > 0.2


@BOTH
def test_a_demand_of_no_speed_keeps_the_car_standing_and_armed(scene):
    _, seen = follow(scene(), lambda now: [Demand(1.0 * (1 < now.t < 2 or now.t > 4), 0.0)], 5)
    speeds = {round(now.t, 2): now.state.speed for now in seen if now.mode is Mode.DRIVING}
    assert max(speeds[0.9], speeds[3.9]) < 0.05 and min(speeds[1.9], speeds[4.9]) > 0.7


@BOTH
@pytest.mark.parametrize(
    ("then", "reason"), [([], "driver_lost"), ([InvalidMessage("'x'")], "driver_nonsense")]
)
def test_silence_or_nonsense_brings_a_safe_stop(scene, then, reason):
    result, seen = follow(scene(), lambda now: [Demand(20.0, 0.2)] if now.t < 3 else then, 9)
    assert (result.summary.stop_reason, result.outcome.violations) == (reason, 0)
    assert max(now.t for now in seen if now.mode is Mode.DRIVING) < 3.3


def test_a_car_is_not_armed_until_its_driver_speaks():
    result, seen = follow(lab(), lambda now: [], 1)
    assert result.summary.stop_reason == "never_armed" and "Your driver" in seen[-1].refusal


@pytest.mark.parametrize(
    ("frame", "demand"),
    [
        (b'{"speed": 3, "steer": -0.1, "note": "mine"}', Demand(3.0, -0.1)),
        (b'{"speed": 1e300, "steer": 0}', Demand(1e6, 0.0)),
        (b'{"speed": NaN, "steer": 0}', None),
        (b'{"speed": "3", "steer": 0}', None),
        (b'{"speed": 3}', None),
        (b"\xff\x1b[2J", None),
        (b"", None),
    ],
)
def test_a_frame_is_a_demand_or_printable_nonsense(frame, demand):
    read = read_demand(frame)
    assert read == demand if demand else read.text.isprintable()


def test_demands_are_recorded_and_replay(tmp_path):
    save_brt(tmp_path / "ring.brt", circuit())
    driver = lambda now: [Demand(9.0, 0.1)] if now and now.t < 2 else []  # noqa: E731
    operator = together(SelfArming(), driver)
    ticks = record(tmp_path / "run.mcap", circuit(), operator=operator, follow=True)
    assert any(tick.telemetry.filtered for tick in ticks)
    assert_replays(tmp_path / "run.mcap")


def test_with_keys_only_a_driver_that_has_them_is_heard(tmp_path):
    keys = Path(__file__).parents[2] / "stored/v1/dummy.keys"
    keys = Path(shutil.copy(keys, tmp_path))
    keys.chmod(0o600)
    with zmq.Context() as context, ExitStack() as stack:
        drivers, ears = {}, {}
        for speed in (1.0, 2.0):
            drivers[speed] = driver = stack.enter_context(context.socket(zmq.PUB))
            driver.linger = 0
            if speed == 2.0:
                driver.curve_server = True
                driver.curve_secretkey = json.loads(keys.read_text())["server_secret"].encode()
            port = driver.bind_to_random_port("tcp://127.0.0.1")
            demands = stack.enter_context(Subscriber(f"tcp://127.0.0.1:{port}", Security(keys)))
            ears[speed] = following(demands)
        heard = []

        def heard_twenty():
            for speed, driver in drivers.items():
                driver.send_json({"speed": speed, "steer": 0.0})
                heard.extend(ears[speed](None))
            return len(heard) >= 20

        wait_until(heard_twenty)
    assert set(heard) == {Demand(2.0, 0.0)}
