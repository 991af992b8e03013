"""Obstacles from the command line and from tracked bodies, against a running loop."""

import json

import pytest

from dualguard.errors import InputError
from dualguard.obstacle import Obstacle
from dualguard.wire.messages import Mode
from dualguard.wire.pose import Pose, encode_pose
from dualguard.wire.sockets import Publisher, Subscriber
from offboard.live import edits
from offboard.live.follower import follow_once
from offboard.live.updater import TableUpdater
from tests.live_car import PATIENCE_S, live_car, wait_until
from tests.scenes import lab


@pytest.mark.long
def test_each_command_takes_over_from_the_one_before(cli_here):
    with live_car(lab()) as car:
        obstacle = lambda *words: cli_here("offboard", "obstacle", *words, *car.flags)  # noqa: E731
        added = obstacle("add", "cone", "--at", "0.2,-1.7", "--json")
        assert json.loads(added.stdout)["obstacles"] == [
            {"name": "cone", "x": 0.2, "y": -1.7, "radius_m": 0.08, "in_force": True}
        ]

        blocking = obstacle("add", "crate", "--at=-2.4,-0.2", "--radius", "0.3")
        assert (blocking.returncode, "lane is blocked" in blocking.stderr) == (1, True)
        assert [each.name for each in car.now.obstacles] == ["cone", "crate"]

        assert obstacle("remove", "crate").returncode == 0
        assert cli_here("offboard", "arm", *car.flags).returncode == 0
        wait_until(lambda: car.now.state.x > 1)  # Past the cone.
        assert cli_here("offboard", "stop", *car.flags).returncode == 0
        wait_until(lambda: car.now.mode is Mode.DISARMED)
        assert car.now.stop_reason == "operator"
    assert car.result.outcome.violations == 0


@pytest.mark.long
def test_two_updaters_follow_each_others_changes():
    with (
        live_car(lab()) as car,
        car.remote() as remote,
        TableUpdater(remote) as a,
        TableUpdater(remote) as b,
    ):
        at_the_cone = lambda updater: updater.run.brt.table.value(0.2, -1.7, 0.0)  # noqa: E731
        b.ready_run()
        a.edit(lambda named: edits.add(named, None, 0.2, -1.7, 0.08))
        assert a.outcome() == ""
        wait_until(lambda: at_the_cone(a) < 0 and at_the_cone(b) < 0)
        b.edit(lambda named: edits.move(named, "cone 1", 0.5, -1.0))
        assert b.outcome() == ""
        wait_until(lambda: at_the_cone(a) > 0.1 and at_the_cone(b) > 0.1)
        assert car.now.mapped_obstacles == (Obstacle("cone 1", 0.5, -1.0, 0.08),)
        assert not any("ignored" in event for _, event in remote.events)


def test_a_tracked_body_becomes_an_obstacle():
    with (
        live_car(lab()) as car,
        car.remote() as remote,
        TableUpdater(remote) as updater,
        Publisher("tcp://127.0.0.1:*") as mocap,
        Subscriber(mocap.endpoint) as poses,
    ):
        assert mocap.wait_for_subscriber(PATIENCE_S)
        mocap.send(encode_pose(Pose(1, 0.0, 1.0, 1.0, 0.0, obstacles={"bin": (0.2, -1.7)})))
        wait_until(lambda: "On the lane: bin" in follow_once(poses, remote, updater, 0.06))
        assert updater.outcome() == ""
        assert car.now.mapped_obstacles == (Obstacle("bin", 0.2, -1.7, 0.08),)


@pytest.mark.parametrize(
    ("seen", "left"),
    [
        ({}, [(0.2, -1.7)]),
        ({"bin": (0.0, 0.0)}, [(0.2, -1.7)]),
        ({"bin": (0.21, -1.7)}, [(0.2, -1.7)]),
        ({"bin": (0.3, -1.7)}, [(0.3, -1.7)]),
        ({"bin": (0.3, -3.0)}, []),
    ],
)
def test_a_hidden_or_trembling_body_stays_and_one_carried_away_goes(seen, left):
    named = {"bin": Obstacle("bin", 0.2, -1.7, 0.1)}
    edits.follow(named, seen, 0.08, lab().track.lane)
    assert [(obstacle.x, obstacle.y) for obstacle in named.values()] == left


def test_wrong_names_are_explained():
    named = {"bin": Obstacle("bin", 0.2, -1.7, 0.1)}
    with pytest.raises(InputError, match="knows of 'bin'"):
        edits.remove(named, "bim")
    with pytest.raises(InputError, match="already"):
        edits.add(named, "bin", 0, 0, 0.1)
    with pytest.raises(InputError, match="printable"):
        edits.add(named, "\x1b[2J", 0, 0, 0.1)


def test_with_no_car_the_command_says_where_it_looked(cli, tmp_path):
    flags = ["--telemetry", "ipc://t", "--commands", "ipc://c"]
    done = cli("offboard", "obstacle", "list", *flags)
    assert (done.returncode, "No car answers at ipc://t" in done.stderr) == (2, True)
