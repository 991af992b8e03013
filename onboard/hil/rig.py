"""The host's side of the rig: edges for the loop that lead to a simulated car."""

import math
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import Pipe
from typing import Any

from dualguard.car.margin import TICK_S
from dualguard.children import python_command
from dualguard.errors import InputError
from dualguard.obstacle import Obstacle
from dualguard.wire.messages import Arrival, Inputs, Mode, PutBack, Tick
from dualguard.wire.sockets import Subscriber
from firmware_bridge.port import SerialPort
from onboard.hil.faults import Fault, active_faults
from onboard.hil.rig_process import Address, Advance, Begin, End, Place
from onboard.hil.wiring import await_poses, await_serial
from onboard.hil.world import Outcome, RigSettings, World, open_firmware
from onboard.loop.edges import RealTimeEdges, newest_scans


class Rig(ABC):
    """Edges, with the faults that strike the host itself. In lockstep there is no `real_time`."""

    def __init__(self, settings: RigSettings, real_time: RealTimeEdges | None = None) -> None:
        self._settings = settings
        self._faults: dict[Fault, float] = {}
        self._obstacles = settings.track.obstacles if settings.track else ()
        self._real_time = real_time

    @property
    def late_s(self) -> float:
        return self._real_time.late_s if self._real_time else 0.0

    @property
    def plan_budget_s(self) -> float:
        if Fault.PLAN_OVERRUN in self._faults:
            return 0.0
        return self._real_time.plan_budget_s if self._real_time else math.inf

    def collect(self) -> Inputs:
        inputs = self._next()
        while Fault.LOOP_STALL in (faults := active_faults(self._settings.faults, inputs.now_s)):
            later = self._next()
            poses = (Arrival(later.now_s, pose.frame) for pose in inputs.poses + later.poses)
            serial = None if later.serial is None else (inputs.serial or b"") + later.serial
            inputs = Inputs(
                later.now_s, tuple(poses), serial, scans=newest_scans(inputs.scans + later.scans)
            )
        self._faults = faults
        return inputs

    def follow_operator(self, tick: Tick) -> None:
        """A sink: the simulated track gets the car's obstacles, and its car can be put back."""
        parked = tick.telemetry.mode is Mode.DISARMED and not tick.telemetry.moves_by_itself
        if parked and PutBack() in tick.inputs.commands:
            self.put_back()
        if tick.telemetry.obstacles != self._obstacles:
            self._obstacles = tick.telemetry.obstacles
            self.place(self._obstacles)

    @abstractmethod
    def write(self, data: bytes) -> None: ...

    @abstractmethod
    def place(self, obstacles: tuple[Obstacle, ...]) -> None:
        """Put these on the simulated track, for the judge and the disturbance."""

    @abstractmethod
    def put_back(self) -> None: ...

    @abstractmethod
    def finish(self) -> Outcome:
        """Let the car come to rest with no host, and give the verdict."""

    @abstractmethod
    def _next(self) -> Inputs: ...


class DirectRig(Rig):
    """Lockstep in this process, with no wires. It gives the same run, in half the time."""

    def __init__(self, settings: RigSettings) -> None:
        super().__init__(settings)
        self._stack = ExitStack()
        self.world = World(
            settings, open_firmware(settings, self._stack), lambda now_s, state: None
        )
        self._ticks = 0
        self._written = b""

    def write(self, data: bytes) -> None:
        self._written += data

    def place(self, obstacles: tuple[Obstacle, ...]) -> None:
        self.world.place(obstacles)

    def put_back(self) -> None:
        self.world.put_back()

    def finish(self) -> Outcome:
        with self._stack:
            self.world.come_to_rest(self._written)
        return self.world.outcome

    def _next(self) -> Inputs:
        self._ticks += 1
        now_s, written, self._written = self._ticks * TICK_S, self._written, b""
        poses, serial, scans = self.world.advance(now_s, written)
        return Inputs(now_s, tuple(poses), serial, scans=tuple(scans))


class RigProcess:
    """The simulated car's process. It has its own session, so Ctrl-C leaves it there to stop."""

    def __init__(self, settings: RigSettings) -> None:
        self._pipe, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                python_command("onboard.hil.rig_process", theirs.fileno()),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        self.tell(settings)

    def __enter__(self) -> "RigProcess":
        return self

    def __exit__(self, *exception: object) -> None:
        self._pipe.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(30)
        self._process.kill()

    def address(self) -> Address:
        """Wait until the rig is up."""
        return self._answer()

    def tell(self, request: object) -> None:
        self._pipe.send(request)

    def ask(self, request: Begin | Advance | End, poses: Subscriber | None = None) -> Any:
        self.tell(request)
        # A subscriber renews its subscription to a restarted publisher only while it is used.
        while poses and not self._pipe.poll(0.02):
            poses.socket.poll(0)
        return self._answer()

    def _answer(self) -> Any:
        try:
            answer = self._pipe.recv()
        except EOFError as error:
            raise ConnectionError("the simulator's process has ended") from error
        if isinstance(answer, InputError):
            raise answer
        return answer


class _WiredRig(Rig):
    def __init__(
        self,
        settings: RigSettings,
        process: RigProcess,
        poses: Subscriber,
        port: SerialPort,
        scans: Subscriber,
    ) -> None:
        super().__init__(settings, None if settings.lockstep else RealTimeEdges(poses, port, scans))
        self._process, self._poses, self._port = process, poses, port
        self._scans = scans
        self._ticks = self._written = 0

    def write(self, data: bytes) -> None:
        self._port.write(data)
        self._written += len(data)

    def place(self, obstacles: tuple[Obstacle, ...]) -> None:
        self._process.tell(Place(obstacles))

    def put_back(self) -> None:
        self._process.tell(PutBack())

    def finish(self) -> Outcome:
        return self._process.ask(End())

    def _next(self) -> Inputs:
        if self._ticks == 0:
            self._process.ask(Begin(), self._poses)
        self._ticks += 1
        if self._real_time:
            return self._real_time.collect()
        now_s, written, self._written = self._ticks * TICK_S, self._written, 0
        arrivals_s, count, scans = self._process.ask(Advance(now_s, written), self._poses)
        frames = tuple(scan.frame for scan in await_poses(self._scans, [now_s] * scans))
        return Inputs(
            now_s,
            await_poses(self._poses, arrivals_s),
            await_serial(self._port, count),
            scans=frames,
        )


@contextmanager
def connect_rig(settings: RigSettings, process: RigProcess) -> Iterator[Rig]:
    """For a caller that started the process early, to have it load while the host compiles."""
    address = process.address()
    with (
        Subscriber(address.pose_endpoint) as poses,
        SerialPort(address.serial_port) as port,
        Subscriber(address.scan_endpoint) as scans,
    ):
        yield _WiredRig(settings, process, poses, port, scans)


@contextmanager
def open_rig(settings: RigSettings) -> Iterator[Rig]:
    with RigProcess(settings) as process, connect_rig(settings, process) as rig:
        yield rig
