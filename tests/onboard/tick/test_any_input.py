"""The loop, with senseless messages of every kind among the true ones of a simulated car."""

import json
import math
from collections import Counter
from random import Random

import pytest
from msgspec.structs import replace

from dualguard.car.actuation import BridgeSettings, RosSettings, VescSettings
from dualguard.obstacle import MAX_COORDINATE_M, MAX_RADIUS_M, Obstacle
from dualguard.wire.messages import (
    Arm,
    Arrival,
    Demand,
    InvalidMessage,
    Mode,
    Notice,
    Renew,
    SpeedCap,
    Stop,
    TableUpdate,
)
from dualguard.wire.pose import Pose, decode_pose, encode_pose
from onboard.hil.choices import Sight, Traffic
from onboard.loop.assembly import build_loop
from onboard.loop.tuning import settings_for
from tests.scenes import calm_rig, circuit, lab, on_link

EXTREMES = 0.0, 5e-324, 1e-9, 1e6, 3e38, 1e154, 1.7e308
RUN_UP_TICKS, BURSTS = 20, 10


class Meddler:
    """Each kind of meddling takes the true inputs of a tick, and returns others."""

    def __init__(self, seed, world):
        self.rng, self._world = Random(seed), world

    def poses(self, inputs):
        pose = Pose(self.rng.randrange(999), *(self._number() for _ in range(5)))
        frame = self.rng.choice([encode_pose(pose), self.rng.randbytes(30)])
        true = inputs.poses if self.rng.random() < 0.7 else ()
        return replace(inputs, poses=(*true, Arrival(inputs.now_s, frame)))

    def other_cars(self, inputs):
        """In a true pose, since a false one is thrown away whole."""
        cars = {name: (*self._place(), self._number()) for name in self.rng.sample("abcdef", 3)}
        poses = (
            replace(each, frame=encode_pose(replace(decode_pose(each.frame), cars=cars)))
            for each in inputs.poses
        )
        return replace(inputs, poses=tuple(poses))

    def scans(self, inputs):
        spoilt = [json.loads(frame) for frame in inputs.scans]
        for scan in spoilt:
            first = self.rng.randrange(len(scan["ranges"]))
            scan["ranges"][first : first + 99] = [self._number(), math.nan, self._number()] * 33
            scan[self.rng.choice([*scan, "unknown"])] = self._number()
        frames = [json.dumps(scan).encode() for scan in spoilt]
        return replace(inputs, scans=(self.rng.randbytes(30), *frames))

    def demands(self, inputs):
        return replace(inputs, commands=(Demand(self._number(1e6), self._number(1e6)),))

    def notices(self, inputs):
        radius_m = self.rng.choice([1e-9, 0.08, 0.5, MAX_RADIUS_M])
        count = self.rng.choice([0, 1, 1, 40])
        cones = tuple(Obstacle("", *self._place(MAX_COORDINATE_M), radius_m) for _ in range(count))
        update = TableUpdate(cones, "", (0, -1, 10**9), self.rng.randbytes(30), "")
        return replace(inputs, commands=(*inputs.commands, Notice(cones), update))

    def orders(self, inputs):
        caps = [SpeedCap(m_s) for m_s in (1e-9, 1.0, 20.0, None)]
        orders = [Arm(), Arm(0.1), Arm(follow=True), Stop(), Renew(), InvalidMessage("?"), *caps]
        return replace(inputs, commands=(*inputs.commands, self.rng.choice(orders)))

    def serial(self, inputs):
        junk = inputs.serial + self.rng.randbytes(9)
        return replace(inputs, serial=junk if self.rng.random() < 0.9 else None)

    def _number(self, most=math.inf):
        if self.rng.random() < 0.5:
            return self.rng.uniform(-3, 8)
        return self.rng.choice([-1, 1]) * min(self.rng.choice(EXTREMES), most)

    def _place(self, most=math.inf):
        """Mostly on the car or near it."""
        if self.rng.random() < 0.3:
            return self._number(most), self._number(most)
        reach_m = self.rng.choice([0, 2, 6, 6])
        return [at + self.rng.uniform(-reach_m, reach_m) for at in self._world.outcome.final[:2]]


KINDS = "scans", "other_cars", "orders", "demands", "notices", "poses", "serial"


def meddled_ticks(brt, car, seed):
    """The kind of meddling in each tick, the telemetry, and what the firmware then puts out.

    Meddling soon stops a car, so each kind has a seed at which it comes first.
    """
    first = seed % len(KINDS)
    scans, follow = first < 3, seed % 2 == 1
    loop = build_loop(brt, settings_for(car, samples=8, scans=scans, overtake=seed % 3 == 0))
    rig = calm_rig(brt, car, traffic=Traffic(sight=Sight.LIDAR if scans else None))
    meddler, inputs = Meddler(seed, rig.world), rig.collect()

    def kinds():
        while loop.status.mode is Mode.DISARMED:
            assert inputs.now_s < 5, "the car was never armed"
            yield None
        yield from [None] * RUN_UP_TICKS + [KINDS[first]] * 8
        for kind in meddler.rng.choices(KINDS, k=BURSTS):
            yield from [kind] * meddler.rng.randint(1, 8)
        yield from [None] * 10

    for kind in kinds():
        arms = [Arm(follow=follow)] * (loop.status.mode is Mode.DISARMED)
        inputs = replace(inputs, commands=(Demand(20.0, 0.0), *arms))
        inputs = getattr(meddler, kind)(inputs) if kind else inputs
        job = loop.sense(inputs)
        sent, now, _ = loop.act(job and job())
        loop.settle(inputs)
        rig.write(sent)
        inputs = rig.collect()
        yield kind, now, rig.world._firmware.actuation


@pytest.mark.parametrize("scene", [lab, circuit])
@pytest.mark.parametrize(
    "link",
    [BridgeSettings(), VescSettings(stop_script=True), RosSettings(0.45, 13.0)],
    ids=["bridge", "vesc", "ros"],
)
def test_no_inputs_give_a_wild_command_or_throttle_while_disarmed(scene, link):
    car, met = on_link(scene().car, link), Counter()
    limits = car.limits
    for seed in range(len(KINDS)):
        for kind, now, put_out in meddled_ticks(scene(), car, seed):
            wheels_rad = car.steering.angle_at(put_out.steering)
            assert abs(now.steer_rad) <= limits.steer_max_rad
            assert abs(now.wheels_rad) <= limits.steer_max_rad
            assert abs(wheels_rad) <= limits.steer_max_rad + 0.002  # A microsecond of a pulse.
            assert 0 <= now.speed_m_s <= (limits.speed_max_m_s if now.mode is Mode.DRIVING else 0)
            assert 0 <= now.throttle <= 1 and 0 <= now.brake <= 1
            if now.mode is Mode.DISARMED:
                assert now.throttle == put_out.throttle == 0
            if not car.grip:  # It drives within its range of speeds, or it brakes.
                assert now.speed_m_s == now.throttle == 0 or now.speed_m_s >= limits.speed_min_m_s
                assert car.throttle.speed_at(put_out.throttle) < 1.3 * limits.speed_max_m_s
            met[now.mode] += kind is not None
            met[kind] += put_out.throttle > 0
            met["seen objects"] += bool(now.objects)
            met["followed"] += now.following and now.mode is Mode.DRIVING
    assert min(met[each] for each in (*KINDS, *Mode, "seen objects", "followed")) > 0, met
