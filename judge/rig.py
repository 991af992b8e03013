"""A car, its board and its sensors, one step at a time, for real time and for lockstep alike.

Commands act 20 ms late, and poses and scans arrive 20 ms late.
"""

import cmath
import json
import math
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec
import numpy as np

from judge.boards import board_for
from judge.car import STEP_S, Axle, Car, is_upright, size_of
from judge.lidars import Tape
from judge.referee import MOVING_M_S, Trace, Verdict, reach_m, trace_of, verdict_on
from judge.scene import Scene
from judge.walls import Source

LATE_STEPS = 10
TRACE_STEPS = 5  # Between two rows of the trace.
JUMP_M = 0.3
STAMP_OFFSET_S = 5000  # The sensors' clock is not the host's.


class PoseSource(NamedTuple):
    rate_hz: int
    white: tuple[float, float]  # Noise, in m and rad.
    wander: tuple[float, float]  # An error that changes over each metre driven, in m and rad.


SOURCES = {
    "mocap": PoseSource(100, (0.0005, 0.003), (0.0, 0.0)),
    "lidar": PoseSource(40, (0.01, 0.01), (0.03, 0.015)),
    "rough": PoseSource(25, (0.01, 0.01), (0.05, 0.02)),
}

FAULTS = {
    "frozen": "the last pose is repeated with fresh stamps",
    "silent": "no poses",
    "creeping": "the poses slide off by 2 cm for each metre, as with a stalled localiser",
    "jumped": "the poses jump by 0.3 m, in a direction drawn from the seed, and stay there",
    "gyro-absent": "the VESC's IMU answers with zeros",
    "gyro-frozen": "its gyro repeats the last reading",
    "gyro-reversed": "its gyro reads with the wrong sign",
    "blind": "no scans",
    "taped": "a sector of the lidar is blind",
}

# A share of the grip, from x, y and the seconds since the car first moved.
Floor = Callable[[float, float, float], float]
FLOORS: dict[str, Floor] = {
    "fading": lambda x, y, driven_s: max(0.6, 1 - driven_s / 300),
    "worn": lambda x, y, driven_s: 0.9,
}


def patched(x_m: float, y_m: float, radius_m: float, grip: float) -> Floor:
    """A floor with this share of the grip within a disc."""
    return lambda x, y, driven_s: grip if math.hypot(x - x_m, y - y_m) < radius_m else 1.0


class Output(NamedTuple):
    """What reaches the host in one step. Each is empty if nothing does."""

    serial: bytes
    pose: bytes
    scan: bytes


def _as_json(scan: dict[str, Any]) -> bytes:
    """As the json module writes it, with NaN and Infinity. msgspec is quicker, but writes null."""
    if min(scan["ranges"]) > -math.inf and not math.isnan(sum(scan["ranges"])):
        return msgspec.json.encode(scan).replace(b"null", b"Infinity")
    return json.dumps(scan).encode()


class Rig:
    def __init__(self, car: Car, source: str = "mocap", seed: int = 0) -> None:
        self.car, self.board = car, board_for(car)
        self.scene: Scene | None = None
        self.sight = ""  # How the scene is seen: by "lidar", by "mocap" or not at all.
        self.floor: Floor | None = None
        self.fault, self.fault_from_s = "", 0.0  # One of FAULTS, from that time on.
        self.tape = Tape()  # The sector, if that fault is "taped".
        self.steps = 0

        self._rate_hz, white, wander = SOURCES[source]
        self._white, self._wander = (np.array(pair)[[0, 0, 1]] for pair in (white, wander))
        self._random, self._error = np.random.default_rng(seed), np.zeros(3)
        self._jump = cmath.rect(JUMP_M, np.random.default_rng([seed, 1]).uniform(0, math.tau))
        self._demands = deque([self.board.demand] * LATE_STEPS)
        self._seen = deque([car.axle()] * LATE_STEPS)
        self._sweeps: dict[int, bytes] = {}  # By the step in which each arrives.
        self._poses = 0
        self._last_pose: dict[str, float] = {}
        self._crept_m = self._driven_s = 0.0
        self._rows: list[tuple[float, ...]] = []

    @property
    def now_s(self) -> float:
        return self.steps * STEP_S

    def place(self, x: float, y: float, yaw: float) -> None:
        """Carry the car there for a new run, with no scene, fault or trace."""
        self.car.place(x, y, yaw)
        self.scene, self.fault, self._rows = None, "", []
        self._crept_m = self._driven_s = 0.0

    def step(self, written: bytes) -> Output:
        """Move on by STEP_S, given what the host has written to the serial line."""
        car, board = self.car, self.board
        reply = board.exchange(self.now_s, written)
        self._demands.append(board.demand)
        car.step(self._demands.popleft())
        if hasattr(board, "sense"):
            board.sense(car)
        self.steps += 1

        axle = car.axle()
        self._driven_s += STEP_S * (self._driven_s > 0 or axle[3] > MOVING_M_S)
        if self.floor:
            car.grip = self.floor(axle[0], axle[1], self._driven_s)  # type: ignore[attr-defined]
        if self.steps % TRACE_STEPS == 0:
            self._rows.append((self.now_s, *axle))

        fault = self.fault if self.now_s >= self.fault_from_s else ""
        if hasattr(board, "fault"):
            board.fault = fault
        if self.scene:
            self.scene.step(axle)
            self._sweep(self.scene, fault)
        self._seen.append(axle)
        pose = self._pose(self._seen.popleft(), fault)
        return Output(reply, pose, self._sweeps.pop(self.steps, b""))

    def trace(self) -> Trace:
        return trace_of(self._rows)

    def verdict_on(self, track: Source) -> Verdict:
        return verdict_on(track, self.trace(), size_of(self.car))

    def reach_m(self) -> float:
        return reach_m(self.trace(), size_of(self.car))

    @property
    def upright(self) -> bool:
        return is_upright(self.car)

    def _sweep(self, scene: Scene, fault: str) -> None:
        step_ms, period_ms = round(1000 * STEP_S), round(1000 * scene.lidar.period_s)
        if (
            self.sight == "lidar"
            and self.steps * step_ms % period_ms < step_ms
            and fault != "blind"
        ):
            arrival = self.steps + LATE_STEPS
            stamp_s = STAMP_OFFSET_S + arrival * STEP_S - scene.lidar.stamp_age_s
            scan = scene.scan(self.tape if fault == "taped" else None)
            self._sweeps[arrival] = _as_json({"seq": arrival, "t": stamp_s, **scan})

    def _pose(self, seen: Axle, fault: str) -> bytes:
        if self.now_s * self._rate_hz + 1e-6 < self._poses + 1:
            return b""
        self._poses += 1
        x, y, yaw, speed = seen
        kept, (drift, noise) = (
            math.exp(-abs(speed) / self._rate_hz),
            self._random.normal(size=(2, 3)),
        )
        self._error = kept * self._error + math.sqrt(1 - kept**2) * self._wander * drift
        east, north, turn = (self._error + self._white * noise).tolist()
        if fault == "creeping":
            self._crept_m += 0.02 * abs(speed) / self._rate_hz
        if fault != "frozen":
            ahead, left, turned = self.car.marker
            at = complex(x + east + self._crept_m, y + north) + self._jump * (fault == "jumped")
            at += complex(ahead, left) * cmath.exp(1j * yaw)
            yaw = math.remainder(yaw + turned + turn, math.tau)
            self._last_pose = {"x": at.real, "y": at.imag, "yaw": yaw}
        others = {"cars": self.scene.cars()} if self.scene and self.sight == "mocap" else {}
        message = {
            "seq": self._poses,
            "t": STAMP_OFFSET_S + self.now_s,
            **self._last_pose,
            **others,
        }
        return b"" if fault == "silent" else json.dumps(message).encode()
