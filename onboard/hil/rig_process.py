"""The rig's own process: the world, behind a ZeroMQ socket and a pseudo-terminal.

It outlives a killed host for long enough to show what the firmware then does.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from dualguard.errors import InputError
from dualguard.files.kinds import Kind
from dualguard.files.writing import atomic_write, check_writable
from dualguard.obstacle import Obstacle
from dualguard.real_time import SIMULATOR_PRIORITY, claim
from dualguard.sim.physics import STEP_S
from dualguard.sim.plant import TrueState
from dualguard.terminal.console import say
from dualguard.wire.messages import PutBack
from dualguard.wire.sockets import Publisher
from onboard.hil.choices import Hardware
from onboard.hil.faults import Fault
from onboard.hil.vicon_outlet import LockstepViconOutlet, ViconOutlet
from onboard.hil.wiring import PATIENCE_S, Cable
from onboard.hil.world import Delivery, RigSettings, World, open_firmware


class Address(NamedTuple):
    pose_endpoint: str
    serial_port: str
    scan_endpoint: str


class Advance(NamedTuple):
    """In lockstep. The answer is the poses' arrival times, and how many bytes and scans went."""

    until_s: float
    host_bytes: int


class Place(NamedTuple):
    obstacles: tuple[Obstacle, ...]


class Begin(NamedTuple):
    """The host is listening: time starts."""


class End(NamedTuple):
    """The answer is the Outcome."""


class _Bench:
    """Connects the world to the wires."""

    def __init__(self, world: World, settings: RigSettings, cable: Cable) -> None:
        self.world, self._settings, self._cable = world, settings, cable
        self.outlet = self._open_outlet()
        self.scans = Publisher("tcp://127.0.0.1:*")
        self._restarting = False

    def close(self) -> None:
        self.outlet.close()
        self.scans.close()

    def advance(self, until_s: float, host_bytes: int = 0) -> Delivery:
        delivery = self.world.advance(until_s, self._cable.read(host_bytes))
        restarting = Fault.PUBLISHER_RESTART in self.world.faults
        if self._restarting and not restarting and isinstance(self.outlet, Publisher):
            endpoint = self.outlet.endpoint
            self.outlet.close()
            self.outlet = _rebound(endpoint)
            self.outlet.wait_for_subscriber(PATIENCE_S if self._settings.lockstep else 0)
        self._restarting = restarting
        for arrival in delivery.poses:
            self.outlet.send(arrival.frame)
        for frame in delivery.scans:
            self.scans.send(frame)
        self._cable.plug(delivery.serial is not None)
        return delivery

    def run_in_lockstep(self, host: Connection) -> None:
        while not isinstance(request := host.recv(), End):
            if isinstance(request, Place | PutBack):
                self._rearrange(request)
                continue
            was_plugged = Fault.SERIAL_UNPLUG not in self.world.faults
            poses, serial, scans = self.advance(*request)
            serial = serial if was_plugged or serial is None else b""  # Opening empties a port.
            self._cable.write(serial or b"")
            host.send(
                (
                    [pose.arrival_s for pose in poses],
                    None if serial is None else len(serial),
                    len(scans),
                )
            )

    def run_in_real_time(self, host: Connection) -> None:
        claim(SIMULATOR_PRIORITY)
        began = time.monotonic()
        while True:
            time.sleep(max(0.0, began + self.world.now_s + STEP_S - time.monotonic()))
            self._cable.write(self.advance(self.world.now_s + STEP_S).serial or b"")
            if host.poll():
                if isinstance(request := host.recv(), End):
                    return
                self._rearrange(request)

    def _rearrange(self, request: Place | PutBack) -> None:
        if isinstance(request, Place):
            self.world.place(request.obstacles)
        else:
            self.world.put_back()

    def _open_outlet(self) -> Publisher | ViconOutlet:
        settings = self._settings
        if settings.hardware is not Hardware.FULL:
            return Publisher("tcp://127.0.0.1:*")
        kind = LockstepViconOutlet if settings.lockstep else ViconOutlet
        return kind(self._cable.path.parent, settings.car.marker.from_axle(*settings.true_start))


def _rebound(endpoint: str) -> Publisher:
    """ZeroMQ lets go of a closed socket's port a moment later, on its own thread."""
    for _ in range(200):
        with suppress(InputError):
            return Publisher(endpoint)
        time.sleep(0.005)
    return Publisher(endpoint)


def serve(host: Connection) -> None:
    settings: RigSettings = host.recv()
    with ExitStack() as stack:
        cable = stack.enter_context(
            closing(Cable(Path(stack.enter_context(TemporaryDirectory())) / "car"))
        )
        trace = stack.enter_context(_open_trace(settings.trace))
        world = World(settings, open_firmware(settings, stack), trace)
        bench = stack.enter_context(closing(_Bench(world, settings, cable)))
        with suppress(EOFError, ConnectionError):
            host.send(Address(bench.outlet.endpoint, str(cable.path), bench.scans.endpoint))
            if isinstance(host.recv(), Begin):
                bench.outlet.wait_for_subscriber(PATIENCE_S)
                bench.scans.wait_for_subscriber(PATIENCE_S if settings.traffic.sight else 0)
                host.send(Begin())
                (bench.run_in_lockstep if settings.lockstep else bench.run_in_real_time)(host)
        world.come_to_rest(cable.read())
    host.send(world.outcome)


class _KeepEarlierTrace(Exception):
    pass


@contextmanager
def _open_trace(path: Path | None) -> Iterator[Callable[[float, TrueState], object]]:
    """The rig is not told of arming, so a trace replaces an earlier one if the car has driven."""
    if path is None:
        yield lambda now_s, state: None
        return
    has_driven = False

    def write(now_s: float, state: TrueState) -> None:
        nonlocal has_driven
        has_driven = has_driven or state.speed != 0
        file.write(b"%.3f,%.5f,%.5f,%.5f,%.5f,%.5f\n" % (now_s, *state[:5]))

    check_writable(path, Kind.TRACE)  # Another run may have begun since the command checked.
    with suppress(_KeepEarlierTrace), atomic_write(path) as file:
        file.write(b"t,x,y,yaw,speed,steer\n")
        yield write
        if not has_driven and path.is_file():
            say(f"The earlier {path} is kept, because the car never drove.")
            raise _KeepEarlierTrace


def main() -> None:
    # Where priorities are refused, this too keeps it from interrupting a tick on waking.
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    with Connection(int(sys.argv[1])) as host, suppress(EOFError, ConnectionError):
        try:
            serve(host)
        except InputError as error:
            host.send(error)
