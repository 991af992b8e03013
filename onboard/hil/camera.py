"""Simulated motion capture or lidar: noisy, late poses on an unrelated clock, and their faults."""

import math
from collections import deque
from collections.abc import Collection

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.record import WANDER_OVER_M, Marker
from dualguard.sim.plant import TrueState
from dualguard.wire.pose import Cars, Pose, encode_pose
from onboard.hil.faults import Fault

LAG_S = 0.2
JUMP_M = 0.5
CREEP_SHARE = 0.02  # Of the distance driven, as odometry drifts once a localiser has stalled.
RELOCALISING_M = 10.0  # A localiser's error jumps by its own size about this often.
LEAST_NOISE = 1e-9  # No real pose is exactly zero, and one that is gets thrown away.
_SILENT = {Fault.POSE_LOSS, Fault.OCCLUSION, Fault.PUBLISHER_RESTART}


class Camera:
    def __init__(self, marker: Marker, latency_s: float, rng: np.random.Generator) -> None:
        self._marker, self._latency_s, self._rng = marker, latency_s, rng
        self._noise = np.maximum([marker.noise_m, marker.noise_m, marker.noise_rad], LEAST_NOISE)
        self._on_the_way: deque[tuple[float, bytes]] = deque()
        self._recent: deque[bytes] = deque(maxlen=8)
        self._seq, self.clock_offset_s = 0, 5000.0
        self._wander = np.array([marker.wander_m, marker.wander_m, marker.wander_rad])
        self._error = np.zeros(3)
        self._seen: list[float] = []
        self._crept_m = 0.0

    def capture(
        self, now_s: float, state: TrueState, faults: Collection[Fault], cars: Cars
    ) -> None:
        self._seq += 1
        if Fault.PUBLISHER_RESTART in faults:
            self._seq, self.clock_offset_s = 0, -now_s
        if not _SILENT.isdisjoint(faults):
            return
        noise = self._noise * self._rng.standard_normal(3)
        if self._wander.any():
            noise += self._wandered(abs(state.speed) * self._marker.period_s)
        if self._marker.jitter_s:
            velocity = state.speed * math.cos(state.yaw), state.speed * math.sin(state.yaw)
            noise += self._rng.normal(0, self._marker.jitter_s) * np.array(
                [*velocity, state.yaw_rate]
            )
        if Fault.POSE_FREEZE not in faults or not self._seen:
            self._seen = (self._marker.from_axle(*state[:3]) + noise).tolist()
        x, y, yaw = self._seen
        if Fault.POSE_CREEP in faults:
            self._crept_m += CREEP_SHARE * abs(state.speed) * self._marker.period_s
        off_m = self._crept_m + JUMP_M * (Fault.POSE_JUMP in faults)
        x, y = x + off_m * 0.6, y - off_m * 0.8
        if Fault.POSE_FLIP in faults:
            yaw += math.pi
        t, yaw = now_s + self.clock_offset_s, math.remainder(yaw, math.tau)
        frame = encode_pose(
            Pose(seq=self._seq, t=t, age=self._latency_s, x=x, y=y, yaw=yaw, cars=cars)
        )
        self._recent.append(frame)
        due_s = now_s + self._latency_s + (LAG_S if Fault.POSE_LAG in faults else 0.0)
        if Fault.POSE_GARBAGE in faults and self._seq % 2:
            frame = self._garbage(frame, t)
        self._on_the_way.append((due_s, frame))

    def deliver(self, now_s: float) -> list[bytes]:
        """In order, as over TCP: a late frame holds up those behind it."""
        frames = []
        while self._on_the_way and self._on_the_way[0][0] <= now_s + 1e-9:
            frames.append(self._on_the_way.popleft()[1])
        return frames

    def _wandered(self, driven_m: float) -> Floats:
        jumps = self._rng.random() < driven_m / RELOCALISING_M
        kept = 0.7 if jumps else math.exp(-driven_m / WANDER_OVER_M)
        fresh = self._wander * self._rng.standard_normal(3)
        self._error = kept * self._error + math.sqrt(1 - kept**2) * fresh
        return self._error

    def _garbage(self, frame: bytes, t: float) -> bytes:
        start = f'{{"seq": {self._seq}, "t": {t}, '.encode()
        kinds = (
            frame[: len(frame) // 2],
            self._rng.bytes(40),
            b"[]",
            start + b'"x": NaN, "y": NaN, "yaw": NaN}',
            start + b'"x": 0, "y": 0, "yaw": 0}',
            start + b'"x": 1e300, "y": -3.0, "yaw": 0.5}',
            b'{"seq": 1, "t": 1e12, "x": 1.0, "y": 1.0, "yaw": 1.0}',
            self._recent[0],
        )
        return kinds[self._rng.integers(len(kinds))]
