"""Obstacles that appear while the car drives, in lockstep."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from dualguard.obstacle import Obstacle
from dualguard.wire.messages import Mode, Notice
from onboard.hil.campaign import worst_case_rig
from onboard.hil.moving_cone import cone_runs
from onboard.loop.operator import SelfArming, together
from onboard.testing import assert_replays
from tests.scenes import drive_laps, lab, record
from tracks.brt.update import Resolver, checksum_of
from tracks.clearance import Walls

ON_THE_LINE = Obstacle("cone", 0.3, -1.35, 0.08)  # The car passes here 1.9 s into each lap.
CRATE = Obstacle("crate", -2.4, -0.2, 0.3)  # It fills the lane.


def update_for(*obstacles):
    return Resolver(replace(lab(), table=lab().table.copy())).update_for(obstacles)


def script(*timed):
    return lambda now: [command for t, command in timed if now and abs(now.t - t) < 0.01]


def drive_near(obstacle, news, laps):
    """With the true states, and their clearances from `obstacle`.

    The rig cannot judge that alone: it has only the obstacles that the loop says it knows of.
    """
    rig, states = worst_case_rig(lab(), 0), []

    def watch(now):
        states.append(rig.world.outcome.final)
        return news(now)

    result, seen = drive_laps(lab(), laps, rig=rig, operator=watch)
    walls = Walls(lab().track.with_obstacles((obstacle,)))
    return result, seen, states, walls.clearance(lab().car.body, np.array(states)[:, :3])


def test_the_car_swerves_round_a_new_cone_and_the_run_replays(tmp_path):
    news = script((5.0, Notice((ON_THE_LINE,))), (5.5, update_for(ON_THE_LINE)))
    result, seen = drive_laps(lab(), laps=2, operator=news)
    assert (result.summary.laps, result.failed) == (2, False)
    beside = [s.y for now in seen if (s := now.state) and abs(s.x - 0.3) < 0.05 and s.y < -0.5]
    assert abs(beside[0] + 1.35) < 0.1 < 0.2 < abs(beside[-1] + 1.35)
    record(tmp_path / "run.mcap", lab(), operator=together(SelfArming(), news), laps=2)
    assert_replays(tmp_path / "run.mcap")


def test_a_cone_counts_at_once_and_needs_no_update():
    result, *_, clearances_m = drive_near(ON_THE_LINE, script((0.8, Notice((ON_THE_LINE,)))), 2)
    assert clearances_m.min() > 0
    assert (result.summary.laps, result.failed) == (2, False)


def test_before_a_blocked_lane_the_car_waits_armed_and_goes_on_once_it_is_clear():
    news = script((2, Notice((CRATE,))), (2.5, update_for(CRATE)), (14, Notice(())))
    result, seen, states, clearances_m = drive_near(CRATE, news, 1)
    assert clearances_m[:700].min() > 0 == max(state.speed for state in states[600:700])  # To 14 s.
    waiting = [now for now in seen if 12 < now.t < 14]
    assert {now.mode for now in waiting} == {Mode.DRIVING}
    assert max(now.state.speed for now in waiting) < 0.01
    assert any("Waiting, still armed" in event for now in seen for event in now.events)
    assert any("With crate there, the lane is blocked" in e for now in seen for e in now.events)
    assert (result.summary.laps, result.failed) == (1, False)


def test_an_update_that_finds_the_car_inside_its_brt_stops_it():
    result, _ = drive_laps(lab(), operator=script((1.5, update_for(ON_THE_LINE))))
    assert result.summary.stop_reason == "obstacle"


@pytest.mark.parametrize("words", ["damaged", "another table"])
def test_a_damaged_or_foreign_update_changes_nothing(words):
    update = msgspec.structs.replace(update_for(ON_THE_LINE), base="other")
    if words != "damaged":
        update = msgspec.structs.replace(update, checksum=checksum_of(update))
    _, seen = drive_laps(lab(), operator=script((4.0, Notice((ON_THE_LINE,))), (4.1, update)))
    assert any(words in event for now in seen for event in now.events)
    assert {now.table for now in seen} == {lab().identity()}


def test_a_late_update_does_not_take_back_newer_news():
    _, seen = drive_laps(lab(), operator=script((4.0, update_for(ON_THE_LINE))))
    assert (seen[-1].obstacles, seen[-1].mapped_obstacles) == ((), (ON_THE_LINE,))


@pytest.mark.long
def test_a_cone_that_moves_each_lap_is_never_touched():
    results = [run.result for run in cone_runs(lab(), laps=3, seed=0, samples=256)]
    assert sum(result.summary.laps for result in results) == 3
    assert [result.outcome.violations for result in results] == [0] * len(results)
    assert all(result.summary.last.obstacles for result in results)
