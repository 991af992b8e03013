"""Everything outside the laptop, on simulated time: car, firmware, sensors, traffic and judge."""

import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dualguard.car.actuation import Drive
from dualguard.car.record import Car
from dualguard.obstacle import Obstacle
from dualguard.sim.disturbance import GUST_S, Disturbance
from dualguard.sim.physics import STEP_S
from dualguard.sim.plant import TIRED_BATTERY, Plant, TrueState
from dualguard.wire.layout import Layout
from dualguard.wire.messages import Arrival, Simulation
from dualguard.wire.pose import Cars
from firmware_bridge.emulator import Emulator, open_emulator
from firmware_bridge.ros.emulator import RosEmulator
from firmware_bridge.vesc.emulator import FULL_BATTERY_V, VescEmulator
from onboard.hil.camera import Camera
from onboard.hil.choices import Hardware, Sight, Traffic
from onboard.hil.faults import Fault, Injection, active_faults
from onboard.hil.lidar import SimulatedLidar
from onboard.hil.odometry import SimulatedOdometry, check_faults, least_pose_latency_s
from onboard.hil.traffic import Objects
from tracks.clearance import Walls
from tracks.track import Track

FRAME_STEPS = 5  # The disturbance and the trace run at 100 Hz.
POSE_SHARE_OF_DELAY = 1 / 3
AVR_DELAY_S = 0.014  # The UART and half a servo frame, which the real firmware adds by itself.
LONGEST_COAST_S = 30.0
NOISY_BYTE_SHARE = 0.01
FADING_HZ, FADED_GRIP = (
    1 / 300,
    0.6,
)  # As shares of the grip: lost in a second, and left in the end.
WEAK_STEERING_GAIN = 0.5
SAG_S = 10.0


@dataclass(frozen=True)
class RigSettings:
    car: Car  # The true car, which the host's car file may not match.
    start: tuple[float, float, float]
    track: Track | None = None  # The BRT's. None for an open floor.
    disturbance: Disturbance = Disturbance.NONE
    faults: tuple[Injection, ...] = ()
    seed: int = 0
    lockstep: bool = False
    hardware: Hardware = Hardware.BASIC
    trace: Path | None = None
    traffic: Traffic = Traffic()

    @property
    def true_track(self) -> Track | None:
        return self.traffic.track or self.track

    @property
    def true_start(self) -> tuple[float, float, float]:
        return start.pose if (start := self.traffic.layout.start) else self.start

    def described(self) -> Simulation:
        faults = tuple(f"{fault.value}@{at_s:g}" for fault, at_s in self.faults)
        traffic = self.traffic
        scene = None if traffic.layout == Layout() else traffic.layout
        track = traffic.track.to_bytes() if traffic.track else None
        return Simulation(self.disturbance.value, faults, self.car, str(traffic), scene, track)


class Outcome(NamedTuple):
    """Judged from the true state, at every step of the plant, against the track's geometry."""

    violations: int  # Separate times that the body left the track or touched anything.
    min_clearance_m: float
    final: TrueState
    longest_unled_s: float  # The longest that the motor drove on after the host's last bytes.
    has_reversed: bool  # On an order, or since the ESC took a brake pulse for one.


class Delivery(NamedTuple):
    poses: list[Arrival]
    serial: bytes | None  # None while the cable is out.
    scans: list[bytes]


def open_firmware(settings: RigSettings, stack: ExitStack) -> Emulator:
    if settings.hardware is Hardware.BASIC:
        return open_emulator(settings.car)
    from firmware_bridge.arduino.simavr import AvrEmulator

    return stack.enter_context(closing(AvrEmulator(settings.car)))


class World:
    def __init__(
        self, settings: RigSettings, firmware: Emulator, trace: Callable[[float, TrueState], object]
    ) -> None:
        car, track = settings.car, settings.true_track
        check_faults(car, (each.fault for each in settings.faults))
        self._settings, self._firmware, self._trace = settings, firmware, trace
        *rngs, odometry_rng = np.random.default_rng(settings.seed).spawn(6)
        self._wind_rng, camera_rng, self._line_rng, lidar_rng, self._traffic_rng = rngs
        latency_s = max(car.response.delay_s * POSE_SHARE_OF_DELAY, least_pose_latency_s(car))
        latency_s = STEP_S * round(latency_s / STEP_S)
        built_in_s = 0.0 if settings.hardware is Hardware.BASIC else AVR_DELAY_S
        actuator_delay_s = max(0.0, car.response.delay_s - latency_s - built_in_s)
        self._plant = Plant(car, TrueState(*settings.true_start), actuator_delay_s)
        self._camera = Camera(car.marker, latency_s, camera_rng)
        self._odometry = SimulatedOdometry(car, latency_s, odometry_rng)
        self._walls = Walls(track) if track else None
        self._lidar = None
        if track and settings.traffic.sight is Sight.LIDAR:
            self._lidar = SimulatedLidar(car, track, latency_s, lidar_rng, settings.traffic.lidar)
        self.objects: Objects | None = None
        self.put_back()
        self._unjudged = [self._plant.state[:3]]
        self._disturbance = (0.0, 0.0)
        self._steps = self._poses = self._violations = 0
        self._clear, self._min_clearance_m = True, math.inf
        self._heard_s = self._longest_unled_s = 0.0
        self.faults: dict[Fault, float] = {}
        self._judge()

    @property
    def now_s(self) -> float:
        return self._steps * STEP_S

    @property
    def has_lidar(self) -> bool:
        return self._lidar is not None

    @property
    def outcome(self) -> Outcome:
        verdict = self._violations, self._min_clearance_m, self._plant.state
        return Outcome(*verdict, self._longest_unled_s, self._firmware.has_reversed)

    def place(self, obstacles: tuple[Obstacle, ...]) -> None:
        """The true track changes as the car's map has, and keeps what that never had."""
        if (mapped := self._settings.track) and (true := self._settings.true_track):
            unknown = [each for each in true.obstacles if each not in mapped.obstacles]
            absent = set(mapped.obstacles) - set(true.obstacles)
            track = true.with_obstacles([*(o for o in obstacles if o not in absent), *unknown])
            self._walls = Walls(track)
            if self._lidar:
                self._lidar.place(track)

    def put_back(self) -> None:
        settings = self._settings
        self._plant.state = start = TrueState(*settings.true_start)
        if (track := settings.true_track) and settings.traffic.sight:
            self.objects = Objects(settings.traffic, track, settings.car, start, self._traffic_rng)

    def advance(self, until_s: float, from_host: bytes) -> Delivery:
        """The host's bytes reach the firmware now. Returns what reaches the host by `until_s`."""
        poses, scans, to_host = [], [], b""
        while self.now_s < until_s - STEP_S / 2:
            if self._steps % FRAME_STEPS == 0:
                self._frame()
            to_host += self._exchange(from_host)
            from_host = b""
            self._unjudged.append(self._plant.step(self._firmware.actuation, self._disturbance)[:3])
            self._odometry.follow(self._plant.state)
            self._steps += 1
            if self.now_s >= (self._poses + 1) * self._settings.car.marker.period_s - 1e-9:
                self._poses += 1
                self._camera.capture(
                    self.now_s, self._plant.state, self.faults, self._tracked_cars()
                )
            poses += [Arrival(self.now_s, frame) for frame in self._camera.deliver(self.now_s)]
            scans += self._scan()
        return Delivery(poses, None if Fault.SERIAL_UNPLUG in self.faults else to_host, scans)

    def come_to_rest(self, last_bytes: bytes = b"") -> None:
        """With the host gone, run on until the car stands still, so that its stop is judged too."""
        until_s = self.now_s + LONGEST_COAST_S
        while self._plant.state.speed != 0 and self.now_s < until_s:
            self.advance(self.now_s + FRAME_STEPS * STEP_S, last_bytes)
            last_bytes = b""
        self._judge()

    def _tracked_cars(self) -> Cars:
        return (
            self.objects.cars
            if self.objects and self._settings.traffic.sight is Sight.MOCAP
            else {}
        )

    def _scan(self) -> list[bytes]:
        if not (self._lidar and self.objects):
            return []
        if self._lidar.is_due(self.now_s, self._plant.state):
            stamp_s = self.now_s + self._camera.clock_offset_s
            self._lidar.capture(self.now_s, stamp_s, self.objects.outlines, self.faults)
        return self._lidar.deliver(self.now_s)

    def _frame(self) -> None:
        if self.objects:
            self.objects.step(FRAME_STEPS * STEP_S, self._plant.state)
        self._trace(self.now_s, self._plant.state)
        self.faults = faults = active_faults(self._settings.faults, self.now_s)
        self._plant.steering_gain = WEAK_STEERING_GAIN if Fault.WEAK_STEERING in faults else 1.0
        sagged = min(1.0, faults.get(Fault.BATTERY_SAG, 0.0) / SAG_S)
        if sagged:
            battery = 1 - (1 - TIRED_BATTERY) * sagged
            self._plant.physics = self._plant.physics._replace(battery=battery)
            if isinstance(self._firmware, VescEmulator):
                self._firmware.battery_v = battery * FULL_BATTERY_V
        if Fault.FADING_FLOOR in faults:
            self._plant.set_grip(max(FADED_GRIP, 1 - FADING_HZ * faults[Fault.FADING_FLOOR]))
        self._firmware.kill_switch = Fault.KILL_SWITCH in faults

        east, north = self._judge()
        bound, kind = self._settings.car.limits.disturbance_m_s, self._settings.disturbance
        if kind is Disturbance.WORST:
            self._disturbance = math.copysign(bound, east), math.copysign(bound, north)
        elif kind is Disturbance.RANDOM and self._steps % round(GUST_S / STEP_S) == 0:
            self._disturbance = (
                self._wind_rng.uniform(-bound, bound),
                self._wind_rng.uniform(-bound, bound),
            )

    def _judge(self) -> tuple[float, float]:
        """Check the poses since the last call. Returns the direction of the nearest danger."""
        poses, self._unjudged = self._unjudged or [self._plant.state[:3]], []
        if self._walls is None:
            return 1.0, 1.0
        clearances, directions = self._walls.danger(self._settings.car.body, np.array(poses))
        least_m = float(clearances.min())
        if self.objects:
            least_m = min(least_m, self.objects.clearance_m(self._plant.state))
        self._violations += self._clear and not least_m > 0
        self._clear, self._min_clearance_m = least_m > 0, min(self._min_clearance_m, least_m)
        return directions[-1, 0], directions[-1, 1]

    def _exchange(self, from_host: bytes) -> bytes:
        unplugged = Fault.SERIAL_UNPLUG in self.faults
        if from_host and not unplugged:
            self._heard_s = self.now_s
            self._sense()
        reply = self._firmware.exchange(self.now_s, b"" if unplugged else self._noisy(from_host))
        if self._firmware.actuation.drive is Drive.FORWARD:
            self._longest_unled_s = max(self._longest_unled_s, self.now_s + STEP_S - self._heard_s)
        return self._noisy(reply)

    def _sense(self) -> None:
        if isinstance(board := self._firmware, VescEmulator | RosEmulator):
            board.gyro, board.wheel_speed = self._odometry.read(self.faults)

    def _noisy(self, data: bytes) -> bytes:
        if not data or Fault.SERIAL_NOISE not in self.faults:
            return data
        hit = self._line_rng.random(len(data)) < NOISY_BYTE_SHARE
        flips = hit * self._line_rng.integers(1, 256, len(data))
        return bytes((np.frombuffer(data, np.uint8) ^ flips).tolist())
