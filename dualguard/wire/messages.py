"""What goes into one tick of the loop and what comes out. Runs are logs of these records."""

import cmath
from enum import Enum
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct, field

from dualguard.arrays import Floats
from dualguard.car.handling import LEAST_PACE
from dualguard.car.margin import Margin
from dualguard.car.record import Car
from dualguard.engine.methods import Method
from dualguard.obstacle import Obstacle
from dualguard.wire.layout import Layout
from dualguard.wire.versions import NEWEST, VERSIONS, Controller

Weight = Annotated[float, Meta(ge=0, le=1e6)]
PaceShare = Annotated[float, Meta(ge=LEAST_PACE, le=1)]

DEMAND_LIFE_S = 0.25  # A choice: a driver at 10 Hz may miss one demand.
NOT_ASKED = "The driver asks for no speed."  # The `why` of a wait in which nothing holds the car.


class Mode(str, Enum):
    DISARMED = "disarmed"
    DRIVING = "driving"
    BRAKING = "braking"


class Activity(str, Enum):
    """What the operator sees the car do."""

    DRIVING = "driving"
    WAITING = "waiting"  # It stands or is slowing, and will go on by itself.
    RECOVERING = "recovering"  # It manoeuvres at a crawl, forward or back.
    STOPPED = "stopped"  # It is disarmed or braking to be, and moves only after an Arm.

    @property
    def headline(self) -> str:
        """With whether the car moves by itself."""
        return {
            Activity.DRIVING: "DRIVING",
            Activity.WAITING: "WAITING, goes on by itself",
            Activity.RECOVERING: "RECOVERING by itself",
            Activity.STOPPED: "STOPPED until armed",
        }[self]


class _Command(Struct, frozen=True, tag=str.lower):
    pass


class Arm(_Command, frozen=True):
    """With a lease, the car stops unless a Renew comes at least that often."""

    lease_s: Annotated[float, Meta(gt=0, le=10)] | None = None
    follow: bool = False  # Follow Demands, and not the planner. With --follow, every Arm does.


class Renew(_Command, frozen=True):
    pass


class Stop(_Command, frozen=True):
    pass


class Quit(_Command, frozen=True):
    """Stop, and end the run once at rest."""


class Demand(_Command, frozen=True):
    """What a user's own driver asks for. The car stops when these cease for DEMAND_LIFE_S."""

    speed: Annotated[float, Meta(ge=-1e6, le=1e6)]  # m/s
    steer: Annotated[float, Meta(ge=-1e6, le=1e6)]  # The wheel angle in radians, left positive.


class InvalidMessage(_Command, frozen=True, tag="nonsense"):
    """A user's own driver has sent something that is not a Demand."""

    text: str


class SpeedCap(_Command, frozen=True):
    """Drive no faster than this from now on. None lifts the cap."""

    speed_m_s: Annotated[float, Meta(gt=0, le=20)] | None = None


class Pace(_Command, frozen=True):
    """Use this share of the grip from now on, or less if the floor is found to have less."""

    share: PaceShare


class PutBack(_Command, frozen=True):
    """Put a simulated car that is disarmed back at the start. A real car ignores it."""


class Notice(_Command, frozen=True):
    """These are now all the obstacles. The TableUpdate for them is still being solved."""

    obstacles: tuple[Obstacle, ...]


class TableUpdate(_Command, frozen=True):
    """New values for some tiles. If `blocked` says why there is no lap, it has no tiles."""

    obstacles: tuple[Obstacle, ...]
    base: str  # The identity of the table that this changes.
    tiles: tuple[int, ...]
    values: bytes
    checksum: str  # Of all the above. It becomes the table's identity.
    blocked: str = ""


Command = (
    Arm
    | Renew
    | Stop
    | Quit
    | Demand
    | InvalidMessage
    | SpeedCap
    | Pace
    | PutBack
    | Notice
    | TableUpdate
)


class Describe(_Command, frozen=True):
    """A request, on the command socket, for the run's Description."""


class Arrival(Struct, frozen=True):
    arrival_s: float
    frame: bytes  # As it came, whether or not it is a pose.


class Inputs(Struct, frozen=True):
    now_s: float
    poses: tuple[Arrival, ...] = ()
    serial: bytes | None = b""  # None while the port is unplugged.
    commands: tuple[Command, ...] = ()
    scans: tuple[bytes, ...] = ()  # As they came. Each carries its own time.


class State(Struct, frozen=True):
    """The middle of the rear axle, as estimated."""

    x: float
    y: float
    yaw: float
    speed: float


class ObjectKind(str, Enum):
    STANDING = "standing"
    WALL = "wall"  # It stands against a wall, or is a wall that has moved.
    CAR = "car"


class Object(Struct, frozen=True):
    """Something that the track file lacks, as a rectangle round its middle."""

    kind: ObjectKind
    x: float
    y: float
    yaw: float
    length_m: float
    width_m: float
    speed_m_s: float

    @property
    def outline(self) -> list[tuple[float, float]]:
        """The corners, with the first again at the end."""
        half = cmath.rect(0.5, self.yaw)
        signs = (1, 1), (-1, 1), (-1, -1), (1, -1), (1, 1)
        corners = (half * complex(a * self.length_m, b * self.width_m) for a, b in signs)
        return [(self.x + corner.real, self.y + corner.imag) for corner in corners]


class Telemetry(Struct, frozen=True):
    t: float  # Seconds since the loop began.
    mode: Mode
    stop_reason: str  # Why the car last stopped; empty before that, and while it drives.
    refusal: str  # Why it cannot be armed now; empty if it can.
    state: State | None
    pose_age_s: float | None
    value_m: float | None  # At the state that this tick's command will act on.
    threshold_m: float  # The margin, with the drift of an old pose.
    model_error_m_s: float  # The disturbance that would explain the last half second.
    speed_m_s: float  # Commanded.
    steer_rad: float
    wanted_steer_rad: float  # Before the output filter.
    throttle: float  # 0 to 1, as sent. Negative in reverse.
    overran: bool  # The plan was late, so the one before it was used.
    laps: int
    last_lap_s: float | None
    link_ready: bool
    round_trip_s: float | None
    table: str  # The identity of the value table in force.
    obstacles: tuple[Obstacle, ...]  # Those last announced.
    mapped_obstacles: tuple[Obstacle, ...]  # Those that the table in force has.
    events: tuple[str, ...]  # Sentences for the operator, each given once.
    # Runs of format 1 have the defaults from here on.
    wanted_speed_m_s: float | None = None  # Before the output filter.
    brake: float = 0.0  # The share of the full brake, as sent.
    motor_m_s: float | None = None  # What the speed loop asked of the motor,
    wheels_rad: float | None = None  # and the curvature loop of the servo.
    cornering_m_s2: float | None = None  # As estimated: to the left,
    acceleration_m_s2: float | None = None  # and forward.
    speed_cap_m_s: float | None = None  # The operator's, or the monitor's if that is lower.
    following: bool = False  # The car follows Demands, and not the planner.
    look_ahead: State | None = field(default=None, name="lead")  # Its yaw is the course.
    safe_speed_m_s: float | None = None  # The highest there, or 0 if none is safe. From format 3.
    objects: tuple[Object, ...] = ()
    backup: tuple[tuple[float, float], ...] = ()  # The path of the stop that is clear of them.
    scan_age_s: float | None = None
    battery_v: float | None = None  # As a VESC measures it, under the present load.
    battery_low: bool = False
    blind_deg: tuple[tuple[int, int], ...] = ()  # From and to, anticlockwise from the nose.
    moved_by_scans_m: float | None = None  # From the localiser's pose. None with no sound match.
    activity: Activity | None = None  # None in runs from before format 4.
    why: str = ""  # A sentence, for any activity but plain driving.
    pace: float | None = None  # The dial, as a share of the grip. None for a car that has no grip.
    floor_grip: float | None = None  # As estimated from slip, against the car file's.
    ellipse_share: float = 1.0  # Of the safe set's ellipse, by the pace and any zone.

    @property
    def shown_activity(self) -> Activity:
        """By the mode, for a run that has no activity."""
        return self.activity or (
            Activity.DRIVING if self.mode is Mode.DRIVING else Activity.STOPPED
        )

    @property
    def moves_by_itself(self) -> bool:
        """With no further Arm. So whatever can stop the car must be live, whatever the mode."""
        return self.shown_activity is not Activity.STOPPED

    @property
    def filtered(self) -> bool:
        """Whether the output filter changed what the planner or the driver wanted."""
        slowed = (self.wanted_speed_m_s or 0.0) > self.speed_m_s + 1e-9
        steered = abs(self.steer_rad - self.wanted_steer_rad) > 1e-9
        standing = self.speed_m_s == 0 and (self.state is None or self.state.speed < 0.05)
        return self.mode is Mode.DRIVING and not standing and (slowed or steered)

    @property
    def obstacles_pending(self) -> bool:
        return set(self.obstacles) != set(self.mapped_obstacles)


class Timing(Struct, frozen=True):
    late_ms: float  # From the deadline until the tick began: negative if a pose came just before.
    step_ms: float | None  # Noise, rollouts, update and output filter, if the tick planned.
    tick_ms: float  # From the tick's beginning until its serial bytes were written.
    latency_ms: float | None  # From the arrival of the tick's newest pose until then.


class Tick(NamedTuple):
    inputs: Inputs
    serial: bytes  # As written to the port.
    telemetry: Telemetry
    timing: Timing
    nominal: bytes  # Now and then, the controls that the next plan starts from: float32 (H, 2).
    rollouts: Floats | None  # (steps, 2, few) x and y, if the tick planned. The first is the plan.


class Settings(Struct, frozen=True):
    """With the BRT and the inputs, these decide every command of a run.

    `onboard.loop.tuning` has the planner's settings for other costs, and for a car that slides.
    """

    car: Car
    method: Method = Method.DUALGUARD
    backend: Annotated[str, Meta(pattern="^(cpu|jax)$")] = "cpu"
    samples: Annotated[int, Meta(ge=2, le=100_000)] = 1000
    seed: Annotated[int, Meta(ge=0)] = 0
    laps: Annotated[int, Meta(ge=0)] = 0  # 0 for no limit.
    centre_weight: Weight = 1.0
    progress_weight: Weight = 1.0  # 0 gives the paper's cost.
    speed_weight: Weight = 1.0
    race_weight: Weight = 0.0
    steer_weight: Weight = 0.1
    temperature: Annotated[float, Meta(gt=0, le=1e6)] | None = None  # None: the method's own.
    horizon: Annotated[int, Meta(ge=10, le=500)] = 100  # Ticks.
    speed_noise: Annotated[float, Meta(ge=0, le=2)] = 0.1  # As shares of the range of speed,
    steer_noise: Annotated[float, Meta(ge=0, le=2)] = 0.35  # and of full lock.
    finest_noise: Annotated[float, Meta(gt=0, le=1)] = 0.03  # The calmest rollout's share of it.
    smoothing: Annotated[float, Meta(ge=0, le=1)] = 1.0
    speed_cap_m_s: Annotated[float, Meta(gt=0, le=20)] | None = None
    pace: PaceShare = 1.0  # The share of the grip with which the run begins.
    own_cost: str = ""  # The Python file of a user's cost. A replay never runs it unasked.
    own_cost_adds: bool = False  # To the built-in cost, which it otherwise replaces.
    line: tuple[tuple[float, float, float], ...] = ()  # A racing line's x, y and speed.
    follow: bool = False  # Every Arm follows Demands.
    scans: bool = False  # The car has a lidar, and drives only while its scans come.
    overtake: bool = False
    recover: bool = False  # The car may reverse, start outside the safe set, and arm itself again.
    # What is assumed of other cars. They are as large as ours unless these say otherwise.
    rival_length_m: Annotated[float, Meta(gt=0, le=5)] | None = None
    rival_width_m: Annotated[float, Meta(gt=0, le=5)] | None = None
    rival_braking_m_s2: Annotated[float, Meta(ge=1, le=100)] = 8.0
    rival_line_m: Annotated[float, Meta(ge=0, le=5)] = 0.15  # One that is passed strays no further.
    open_floor: bool = False  # There is no lap, so the car may be armed facing any way.
    provokes: bool = False  # A shakedown's driver may brake as hard in a bend as the filter may.
    version: Annotated[int, Meta(ge=1)] = NEWEST  # Of the controller.

    @property
    def controller(self) -> Controller:
        return VERSIONS[self.version]


class Recipe(Struct, frozen=True):
    """All that it takes to solve a BRT again."""

    track: bytes  # From Track.to_bytes.
    car: Car
    cell_m: float
    headings: int
    solver: str
    margin: Margin


class Simulation(Struct, frozen=True):
    """What a simulated run was put through."""

    disturbance: str
    faults: tuple[str, ...]  # Each as NAME@SECONDS.
    car: Car  # The true one.
    traffic: str = ""
    scene: Layout | None = None  # With its places on the floor.
    track: bytes | None = None  # The scene's true track, from Track.to_bytes.


class Description(Struct, frozen=True):
    """What a run is: enough to draw it, and to solve its BRT again."""

    settings: Settings
    recipe: Recipe
    brt: str  # The table's identity when the run began.
    brt_path: str
    simulated: bool
    began_ns: int  # Unix time. It also tells one run from the next.
    simulation: Simulation | None = None


class Snapshot(Struct, frozen=True):
    """One tick, on the telemetry socket."""

    began_ns: int
    telemetry: Telemetry
    timing: Timing
    paths: list[list[list[float]]]  # Each is its x and its y. The first is the plan.
