"""The whole tick round a simulator that is not ours: sensors in, a speed and a steering out."""

import math
import reprlib
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from msgspec.structs import replace

from dualguard.car.actuation import RosSettings
from dualguard.car.margin import TICK_S
from dualguard.car.planner.problem import Step
from dualguard.car.record import Car, SteeringCurve, ThrottleCurve
from dualguard.errors import InputError
from dualguard.wire import messages
from dualguard.wire.messages import Arm, Arrival, Demand, Inputs, Mode, Object, Telemetry
from dualguard.wire.pose import Pose, encode_pose
from firmware_bridge.ros.gate import Gate
from onboard.api.arguments import (
    LARGEST,
    Command,
    State,
    check_type,
    read_command,
    read_numbers,
    read_seed,
)
from onboard.api.surroundings import LATEST_S, read_cars, scan_frame
from onboard.commands.options import COSTS
from onboard.loop.assembly import build_loop
from onboard.loop.edges import newest_scans
from onboard.loop.own_cost import checked_cost
from onboard.loop.tuning import settings_for
from tracks.brt.file import Brt

JITTER_S = 1e-3  # Of the caller's clock, such as from summing its steps.
RECENT_CALLS = 50  # The longest gap between so many is taken for the next one.
MOST_EVENTS = 100


class SafeController:
    """The tick of `onboard start`. It arms itself once the car has stood in a safe place."""

    period_s = TICK_S

    def __init__(
        self,
        brt: Brt,
        *,
        cost: str | Callable[[Step], Any] = "progress",
        extends: str | None = None,
        seed: int = 0,
        scans: bool = False,
        overtake: bool = False,
    ) -> None:
        """cost: a built-in cost's name, or a function of one step, written with jax.numpy.

        extends: the built-in cost to which that function is added. Without it, it stands alone.
        scans: the car does not start without them. A scan given before it starts sets this.
        """
        self._own_cost = None
        if callable(cost):
            own = checked_cost(cost, extends, "The cost")
            self._own_cost, cost = own.function, own.preset
        elif not isinstance(cost, str) or cost not in COSTS:
            names = ", ".join(COSTS)
            raise InputError(f"The cost is one of {names} or a function, not {reprlib.repr(cost)}.")
        elif extends is not None:
            raise InputError(f"Only a function can extend a cost, and {cost!r} is a name.")
        check_type("The BRT", brt, Brt).check_covers(brt.car)
        self._brt = brt
        self._settings = settings_for(
            _told_speed_and_angle(brt.car),
            cost,
            seed=read_seed(seed),
            scans=bool(scans or brt.car.match),
            overtake=bool(overtake),
            own_cost_adds=extends is not None,
        )
        self.reset()

    def reset(self) -> None:
        """Begin again, for a car that stands anywhere, on any clock."""
        self._build()
        self._gaps_s: deque[float] = deque(maxlen=RECENT_CALLS)
        self._began_s, self._now_s, self._count = math.nan, -math.inf, 0

    def step(
        self,
        t: float,
        pose: Sequence[float] | None,
        demand: Sequence[float] | None = None,
        *,
        scan: Any = None,
        cars: Mapping[str, Any] | Sequence[Any] | None = None,
    ) -> Command:
        """The command to hold from `t` seconds on.

        pose: the marker's x, y and yaw as measured, or None if no new one has come.
        demand: your speed and steering angle, or None to let the planner drive.
        scan: a LaserScan or a dict of its fields, or None if no new one has come.
        cars: the x, y and yaw of each other car's middle, by name, measured along with `pose`.
        """
        wanted = None if demand is None else Demand(*read_command(demand))
        seen = None if pose is None else read_numbers("A pose is x, y and yaw", pose, [LARGEST] * 3)
        others = {} if cars is None else read_cars(cars)
        if others and not seen:
            raise InputError("Other cars are measured along with a pose. Give both, or neither.")
        (t,) = read_numbers("The time is one number of seconds", [t], [LATEST_S])
        began_s = t if math.isnan(self._began_s) else self._began_s
        sweep = None if scan is None else scan_frame(scan, self._count, t, began_s)
        if sweep and not self._settings.scans:
            self._use_scans()
        now_s = self._advance_to(t, began_s)
        self._count += 1
        if sweep:
            self._scans.append(sweep)
        if seen:
            # The loop takes a pose of exactly zero for an occlusion.
            frame = encode_pose(
                Pose(self._count, now_s, seen[0] or 1e-12, seen[1], seen[2], cars=others)
            )
            self._poses.append(Arrival(now_s, frame))
        if self._last is None or self._cannot_wait(now_s - self._last.t):
            self._tick(now_s, wanted)
        return Command(self._gate.speed_m_s, self._gate.steer_rad)

    @property
    def state(self) -> State | None:
        """The look-ahead state, by which to steer. None before the first pose."""
        ahead = self._last and self._last.look_ahead
        return State(ahead.x, ahead.y, ahead.yaw, ahead.speed) if ahead else None

    @property
    def safe_speed(self) -> float:
        return (self._last and self._last.safe_speed_m_s) or 0.0

    @property
    def filtered(self) -> bool:
        return bool(self._last and self._last.filtered)

    @property
    def laps(self) -> int:
        return self._last.laps if self._last else 0

    @property
    def stop_reason(self) -> str:
        """Empty unless the car has been stopped, which lasts until `reset`."""
        return self._last.stop_reason if self._last else ""

    @property
    def refusal(self) -> str:
        """Why the car has not started yet, or ""."""
        return self._last.refusal if self._last and not self._loop.status.message else ""

    @property
    def objects(self) -> tuple[Object, ...]:
        """What the car takes to be on the lane."""
        return self._last.objects if self._last else ()

    @property
    def events(self) -> tuple[str, ...]:
        """The latest sentences that an operator would have been told, such as warnings."""
        return tuple(self._events)

    def _build(self) -> None:
        self._loop = build_loop(self._brt, self._settings, self._own_cost)
        self._gate = Gate(plays_stop=False)
        self._poses: list[Arrival] = []
        self._scans: list[bytes] = []
        self._events: deque[str] = deque(maxlen=MOST_EVENTS)
        self._last: Telemetry | None = None
        self._reply = b""

    def _use_scans(self) -> None:
        if self._loop.status.message:
            raise InputError(
                "The car had started before the first scan came. "
                "Make the controller with scans=True, and it will wait for one."
            )
        self._settings = replace(self._settings, scans=True)
        self._build()

    def _advance_to(self, t: float, began_s: float) -> float:
        now_s = t - began_s
        if now_s <= self._now_s:
            raise InputError(
                f"The time must rise, and {t:g} s does not. Call reset to begin again."
            )
        gap_s = now_s - self._now_s if self._last else 0.0
        if gap_s > 1.5 * TICK_S + JITTER_S:
            raise InputError(
                f"{gap_s:.3f} s have passed since the last command. Call step at "
                f"least every {TICK_S:g} s, with None for a pose that has not come."
            )
        self._gaps_s.append(gap_s)
        self._began_s, self._now_s = began_s, now_s
        return now_s

    def _cannot_wait(self, held_s: float) -> bool:
        """The margin pays for holding a command for one period: a tick may be early, not late."""
        return held_s > TICK_S - JITTER_S or held_s + max(self._gaps_s) > TICK_S + JITTER_S

    def _tick(self, now_s: float, demand: Demand | None) -> None:
        loop, last = self._loop, self._last
        commands: list[messages.Command] = [demand] if demand else []
        if last and last.mode is Mode.DISARMED and not (last.refusal or last.stop_reason):
            commands.append(Arm(follow=demand is not None))
        loop.status = loop.status._replace(following=demand is not None)
        scans, self._scans = newest_scans(self._scans), []
        job = loop.sense(Inputs(now_s, tuple(self._poses), self._reply, tuple(commands), scans))
        sent, self._last, _ = loop.act(job() if job else None)
        self._events += self._last.events
        self._poses, self._reply = [], self._gate.exchange(now_s, sent)


def _told_speed_and_angle(car: Car) -> Car:
    """Behind a link that carries what the car is to do, as a ROS drive topic does."""
    full_rad, full_m_s = car.limits.steer_max_rad, car.throttle.speed_m_s[-1]
    return replace(
        car,
        link=RosSettings(full_rad, full_m_s),
        steering=SteeringCurve(angle_rad=(-full_rad, full_rad)),
        throttle=ThrottleCurve((0.0, 1.0), (0.0, full_m_s)),
    )
