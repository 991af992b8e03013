"""Cars that are not ours, in lockstep, as edges for the loop or the calibration routine.

They, their boards and the referee come from the folder `outside` beside the outside data. As on
the rig there, commands act 20 ms late, and poses arrive 20 ms late.
"""

import cmath
import importlib
import json
import math
import sys
from collections import deque
from collections.abc import Callable, Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from calibration.car_file import load_car
from calibration.fit.calibrate import ESSENTIAL, calibrate
from calibration.logs.recording import Recording, read_recording, write_recording
from calibration.routine.area import Area, area_between
from dualguard.car.record import Car
from dualguard.errors import InputError
from dualguard.wire.messages import Arrival, Inputs, Quit
from dualguard.wire.summary import Summary
from onboard.hil.hostile import Hostile
from onboard.hil.world import LONGEST_COAST_S
from onboard.loop.assembly import build_loop
from onboard.loop.drive import Operator, Sink, drive
from onboard.loop.operator import SelfArming, together
from onboard.loop.tuning import settings_for
from onboard.run.calibration_drive import CalibrationDrive
from onboard.shakedown.stages import ShakedownDrive
from onboard.shakedown.walls import LEAST_RUN_OFF_M
from tracks.brt.file import Brt
from tracks.track import Pose

STEP_S = 0.002
LATE_STEPS = 10
SWEEP_S = 0.01875


def load_outside(folder: Path) -> SimpleNamespace:
    """The folder stays on the path, so that further cars may import its modules."""
    sys.dont_write_bytecode, before = True, sys.dont_write_bytecode
    sys.path.append(str(folder))
    try:
        names = "cars", "boards", "referee", "rig", "rigid", "traffic"
        modules = {name: importlib.import_module(name) for name in names}
    finally:
        sys.dont_write_bytecode = before
    return SimpleNamespace(**modules, SOURCES=modules["rig"].SOURCES)


def base_car(true: Any, speed_m_s: float) -> Car:
    """All that a user knows: the link, the sizes, and the speed that they want."""
    lines = [
        f'format_version = 1\nname = "{type(true).__name__}"\nwheelbase_m = {true.wheelbase}',
        f"body = {{length_m = {true.length}, width_m = {true.width}, "
        f"rear_overhang_m = {true.overhang}}}",
        f"limits.speed_max_m_s = {speed_m_s}",
    ]
    if true.link == "vesc":
        lines += ["limits.steer_max_rad = 0.41", 'link.kind = "vesc"']
    if speed_m_s > 2:
        lines += [f"throttle = {{command = [0.1, 1.0], speed_m_s = [0.0, {1.6 * speed_m_s}]}}"]
    with TemporaryDirectory() as folder:
        (path := Path(folder) / "base.toml").write_text("\n".join(lines))
        return load_car(path)


class OutsideRig:
    late_s = 0.0
    plan_budget_s = math.inf

    def __init__(
        self,
        outside: SimpleNamespace,
        car: Any,
        start: Pose = (0.0, 0.0, 0.0),
        source: str = "mocap",
        seed: int = 0,
    ) -> None:
        self.car, self._referee = car, outside.referee
        self.board = outside.boards.Vesc() if car.link == "vesc" else outside.boards.Arduino()
        car.place(*start)
        self._rate_hz, white, wander = outside.SOURCES[source]
        self._white, self._wander = (np.array(pair)[[0, 0, 1]] for pair in (white, wander))
        self._random, self._error = np.random.default_rng(seed), np.zeros(3)
        self._demands = deque([self.board.demand] * LATE_STEPS)
        self._seen = deque([car.axle()] * LATE_STEPS)
        self._steps = self._poses = 0
        self._written = b""
        self.poses_lost_s = math.inf
        self.scene: Any = None  # Of the module `traffic`,
        self.sight = ""  # seen by "lidar" or by "mocap".
        self._sweeps: dict[int, dict[str, object]] = {}
        self._rows: list[tuple[float, ...]] = []

    @property
    def body(self) -> tuple[float, float, float]:
        return self.car.length, self.car.width, self.car.overhang

    @property
    def upright(self) -> bool:
        return bool(getattr(self.car, "upright", True))

    def trace(self) -> Any:
        """The rear axle at 100 Hz, as the referee takes it."""
        return np.array(self._rows, [(name, float) for name in ("t", "x", "y", "yaw", "speed")])

    def reach_m(self) -> float:
        """The farthest that the body has been from the origin, along x or y."""
        return float(np.abs(self._referee.outline(self.trace(), self.body)).max())

    def write(self, data: bytes) -> None:
        self._written += data

    def collect(self) -> Inputs:
        poses, scans, reply = [], [], b""
        for _ in range(10):
            reply += self.board.exchange(self._steps * STEP_S, self._written)
            self._written = b""
            self._demands.append(self.board.demand)
            self.car.step(self._demands.popleft())
            self._steps += 1
            now_s = self._steps * STEP_S
            self._seen.append(self.car.axle())
            seen = self._seen.popleft()
            if self._steps % 5 == 0:
                self._rows.append((now_s, *self._seen[-1]))
            if self.poses_lost_s > now_s and now_s * self._rate_hz + 1e-6 >= self._poses + 1:
                poses.append(Arrival(now_s, self._pose(now_s, *seen)))
            if self.scene:
                scans += self._scans(now_s)
        return Inputs(now_s, tuple(poses), reply, scans=tuple(scans))

    def _scans(self, now_s: float) -> list[bytes]:
        self.scene.step(self._seen[-1])
        if self.sight == "lidar" and self._steps * 2 % 25 < 2:
            self._sweeps[self._steps + LATE_STEPS] = self.scene.scan()
        if sweep := self._sweeps.pop(self._steps, None):
            return [msgspec.json.encode({"seq": self._steps, "t": 5000 + now_s - SWEEP_S, **sweep})]
        return []

    def come_to_rest(self) -> None:
        """A car that still rolls when the loop has ended is judged to the end of that."""
        until = self._steps + round(LONGEST_COAST_S / STEP_S)
        while abs(self.car.axle()[3]) > 0.02 and self._steps < until:
            self.collect()

    def _pose(self, now_s: float, x: float, y: float, yaw: float, speed: float) -> bytes:
        self._poses += 1
        kept, (drift, noise) = math.exp(-speed / self._rate_hz), self._random.normal(size=(2, 3))
        self._error = kept * self._error + math.sqrt(1 - kept**2) * self._wander * drift
        east, north, turn = (self._error + self._white * noise).tolist()
        ahead, left, turned = self.car.marker
        place = complex(x + east, y + north) + complex(ahead, left) * cmath.exp(1j * yaw)
        pose = {
            "x": place.real,
            "y": place.imag,
            "yaw": math.remainder(yaw + turned + turn, math.tau),
        }
        cars = {"cars": self.scene.cars()} if self.sight == "mocap" else {}
        return json.dumps({"seq": self._poses, "t": 5000 + now_s, **pose, **cars}).encode()


def floor_of(side_m: float, car: Car, stopping_m: float = 0.5) -> Area:
    return area_between(-side_m / 2, -side_m / 2, side_m / 2, side_m / 2, car, stopping_m)


def record_routine(rig: Any, area: Area, base: Car) -> Recording:
    """The routine through the real link, as its log reads back. It must run to its end."""
    routine = CalibrationDrive(rig, area, base)
    if failure := routine.run(lambda stage: None, lambda: False):
        raise InputError(failure)
    with TemporaryDirectory() as folder:
        write_recording(path := Path(folder) / "drive.csv", routine.events)
        return read_recording(path, {})


def calibrated(rig: OutsideRig, speed_m_s: float, side_m: float) -> Car:
    base = base_car(rig.car, speed_m_s)
    result = calibrate([record_routine(rig, floor_of(side_m, base), base)], base, hold_out=False)
    for keys in ESSENTIAL & result.lacking.keys():
        raise InputError(f"Not measured: {keys}. {result.lacking[keys]}")
    return result.car


def shaken_down(rig: OutsideRig, car: Car, side_m: float) -> Car:
    floor = floor_of(side_m, car, LEAST_RUN_OFF_M)
    outcome = ShakedownDrive(rig, floor, car, lambda now: []).run(lambda *told: None)
    if outcome.shown is None:
        raise InputError(outcome.failure)
    return replace(car, shakedown=outcome.shown)


class Judged(NamedTuple):
    stop_reason: str
    laps: float
    clearance_m: float
    lap_s: list[float]
    top_m_s: float
    mean_m_s: float  # While it moved,
    overall_m_s: float  # and with any waiting.


def drive_judged(
    outside: SimpleNamespace,
    rig: OutsideRig,
    brt: Brt,
    track_path: Path,
    hostile_s: float = 0.0,
    seed: int = 0,
    sinks: Iterable[Sink] = (),
    until_s: float = 0.0,
    targets: Callable[[], Any] | None = None,
    **settings: Any,
) -> Judged:
    """The real loop, with the planner or for so long a hostile driver. The referee judges it."""
    operator: Operator = SelfArming()
    if until_s:
        operator = together(operator, lambda now: [Quit()] if now and now.t > until_s else [])
    if hostile_s:
        settings |= {"follow": True, "samples": 2}
        operator = together(operator, Hostile(brt.track, brt.car.body, seed, hostile_s, targets))
    loop, summary = build_loop(brt, settings_for(brt.car, seed=seed, **settings)), Summary()
    drive(loop, rig, operator, [summary, *sinks])
    rig.come_to_rest()

    trace, referee = rig.trace(), outside.referee
    judge = referee.on_map if track_path.suffix == ".yaml" else referee.on_centreline
    clearance_m, laps = judge(track_path, trace, rig.body)
    moving = trace[trace["speed"] > 0.05]
    speeds = trace["speed"].max(), moving["speed"].mean() if len(moving) else 0.0
    laps, top_m_s, mean_m_s = (round(float(figure), 3) for figure in (abs(laps), *speeds))
    overall_m_s = round(float(trace["speed"].mean()), 3)
    lap_s = referee.lap_times(moving)
    return Judged(
        summary.stop_reason, laps, float(clearance_m), lap_s, top_m_s, mean_m_s, overall_m_s
    )
