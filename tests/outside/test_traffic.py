"""The judge's blind sectors, and the fairness of the traffic study."""

import json
import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.lockstep import LockstepRig
from benchmarks.traffic import summary
from benchmarks.traffic_trials import trials
from judge.cars import Gym
from judge.lanes import EvenLane
from judge.lidars import CODES, LIDARS, Tape
from judge.scene import Scene, Traffic


@pytest.mark.parametrize(
    ("code", "given"),
    [("empty", 65.533), ("tiny", 0.004), ("nan", math.nan), ("-inf", -math.inf), ("dirt", 0.04)],
)
def test_a_blind_sector_gives_its_code_and_leaves_the_other_beams(code, given):
    ranges = LIDARS["clean"].spoil(np.ones(1081), np.random.default_rng(0), Tape(120, 170, code))
    degrees = np.linspace(-135, 135, 1081)
    blind = (degrees > 109.9) | (degrees < -129.9)
    np.testing.assert_allclose(ranges[blind], given, atol=0.02 * (code == "dirt"))
    assert (ranges[~blind] == 1).all()


def test_a_sector_goes_blind_at_its_time_and_stamps_are_off_as_asked():
    angles = np.linspace(0, math.tau, 60, endpoint=False)
    lane = EvenLane(3 * np.c_[np.cos(angles), np.sin(angles)], 1.0)
    rig = LockstepRig(Gym(), (3.0, 0.0, math.pi / 2))
    rig.sight, rig.fault, rig.fault_from_s, rig.tape = "lidar", "taped", 0.06, Tape(10, 0, "zero")
    rig.scene = Scene(lane, rig.car, Traffic(lidar=replace(LIDARS["clean"], late_s=-0.1)))
    scans = [json.loads(scan) for _ in range(7) for scan in rig.collect().scans]
    assert [scan["ranges"][540] == 0 for scan in scans] == [False, False, True, True]
    assert scans[1]["t"] == pytest.approx(5000 + 0.05 + 0.02 - 0.01875 - 0.1)


def test_any_share_of_the_aiming_runs_is_a_fair_sample():
    runs = list(trials("aiming"))
    for count in range(18, len(runs), 41):
        met = Counter((run.car, run.track, run.lidar) for run in runs[:count])
        assert (len(met), min(met.values())) == (18, count // 18)
    blind = [run for run in runs if run.blind_deg]
    assert len(blind) == pytest.approx(1000 / 3, abs=3)
    assert sum(run.late_s is not None for run in runs) == pytest.approx(1000 / 3, abs=3)
    assert sum(abs(run.bearing_deg) < run.blind_deg / 2 for run in blind) > len(blind) / 2
    assert len({(run.car, run.track, run.lidar, run.code) for run in blind}) == 18 * len(CODES)


def test_the_endurance_run_is_summed_up_without_laps_of_an_empty_lane():
    row = next(trials("endurance"))._asdict() | {"done": True, "stop_reason": "interrupted"}
    row |= {"ended_s": 3600, "gap_m": 0.1, "wall_m": 0.1, "halts": 9, "recoveries": 2}
    row |= {"passes": 4, "gap_behind_m": 0.0, "struck_from_behind": True}
    found = summary([row], baseline=[])
    assert (found["recoveries"], found["struck_from_behind"]) == (2, 1)
