"""The judge's rig, in lockstep and in real time."""

import json
import math
import struct
from contextlib import closing

import numpy as np
import pytest
import serial
import zmq

from benchmarks.lockstep import LockstepRig
from judge.boards import Vesc
from judge.cars import Gym
from judge.real_time import RealTime
from judge.rig import Rig


class Throttle:
    """A board that asks for 2 m/s from the first byte on."""

    demand, sensed = (0.0, None, 0.0), 0

    def exchange(self, now_s, data):
        self.demand = (0.0, 2.0, 0.0) if data else self.demand
        return data

    def sense(self, car):
        self.sensed += 1


class Slider(Gym):
    """At once as fast as it is told, and 10 m further on after each step of that."""

    board, marker = Throttle, (0.0, 0.0, 0.0)

    def step(self, demand):
        self.speed = demand[1] or 0.0
        self.x += 5 * self.speed


def poses_of(inputs):
    return [json.loads(arrival.frame) for arrival in inputs.poses]


def test_a_command_acts_20_ms_late_and_is_seen_20_ms_after_that():
    rig = LockstepRig(Slider())
    rig.write(b"go")
    ticks = [(rig.collect(), rig.car.axle()[0]) for _ in range(3)]
    assert [true_x for _, true_x in ticks] == pytest.approx([0, 100, 200])
    seen_x = [pose["x"] for inputs, _ in ticks for pose in poses_of(inputs)]
    assert seen_x == pytest.approx([0, 0, 0, 0, 50, 100], abs=0.005)


def test_a_car_gets_its_own_board_which_senses_it_at_every_step():
    rig = LockstepRig(Slider())
    rig.write(b"echo")
    assert (rig.collect().serial, rig.board.sensed) == (b"echo", 10)
    assert isinstance(Rig(Gym()).board, Vesc)


@pytest.mark.parametrize(
    ("fault", "poses", "places"), [("", 6, 6), ("frozen", 6, 1), ("silent", 0, 0)]
)
def test_a_fault_begins_at_its_time(fault, poses, places):
    rig = LockstepRig(Gym())
    rig.fault, rig.fault_from_s = fault, 0.025
    assert len({pose["x"] for pose in poses_of(rig.collect())}) == 2
    later = [pose for _ in range(3) for pose in poses_of(rig.collect())]
    assert (len({pose["t"] for pose in later}), len({pose["x"] for pose in later})) == (
        poses,
        places,
    )


def test_poses_jump_by_30_cm_a_new_way_for_each_seed_and_are_otherwise_the_same():
    def places(seed, fault):
        rig = LockstepRig(Gym(), seed=seed)
        rig.fault, rig.fault_from_s = fault, 0.025
        poses = [pose for _ in range(4) for pose in poses_of(rig.collect())]
        return np.array([complex(pose["x"], pose["y"]) for pose in poses])

    first, second = (places(seed, "jumped") - places(seed, "") for seed in (0, 1))
    assert abs(first) == pytest.approx([0] * 2 + [0.3] * 6)
    assert first[2:] == pytest.approx([first[-1]] * 6) and abs(first[-1] - second[-1]) > 0.01


class Spinner(Gym):
    """It turns left on the spot, faster by 10 rad/s each second."""

    turn_rad_s = 0.0

    def step(self, demand):
        self.turn_rad_s += 0.02
        self.yaw += 0.002 * self.turn_rad_s


@pytest.mark.parametrize(
    ("fault", "rad_s"), [("", 3.8), ("gyro-absent", 0), ("gyro-frozen", 2), ("gyro-reversed", -3.8)]
)
def test_the_gyros_faults_begin_at_their_time(fault, rad_s):
    rig, read_rad_s = LockstepRig(Spinner()), []
    rig.board.up, rig.fault, rig.fault_from_s = 3, fault, 0.21
    for _ in range(20):
        rig.write(bytes.fromhex("02 03 41 0100 0000 03"))  # Command 65, for z. No CRC is checked.
        read_rad_s.append(math.radians(*struct.unpack_from(">f", rig.collect().serial, 5)))
    assert (read_rad_s[10], read_rad_s[19]) == pytest.approx((2, rad_s), abs=0.08)


def test_in_real_time_the_same_rig_is_behind_a_serial_port_and_a_socket(tmp_path):
    with (
        closing(RealTime(Rig(Slider()), tmp_path)) as live,
        serial.Serial(live.port, timeout=60) as port,
        zmq.Context.instance().socket(zmq.SUB) as poses,
    ):
        poses.rcvtimeo = 60_000
        poses.subscribe(b"")
        poses.connect(live.pose_endpoint)
        assert abs(poses.recv_json()["x"]) < 0.005
        port.write(b"go")
        assert port.read(2) == b"go"
        assert any(poses.recv_json()["x"] > 5 for _ in range(2000))
