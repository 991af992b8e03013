"""What may be holding the car back in one tick, apart from its own grip and speed.

The telemetry does not say so. It is inferred from what runs have always recorded.
"""

import cmath
import math
from enum import Enum

from dualguard.car.limits import DynamicLimits, ellipse
from dualguard.wire.messages import Mode, Object, ObjectKind, State, Telemetry

# These only choose words. They were set by eye, on simulated runs with boxes and rivals.
AT_SAFE_SPEED = 0.92  # The planner keeps a little under it.
FULL_THROTTLE = 0.98
BESIDE_STOP_M = 0.6  # An object this near to the backup stop's path is what the guard acts for.
NEAR_M = 2.0  # The planner slows for what stands this near,
FOLLOWING_STOPS = 1.5  # and follows a car that is so many stopping distances further off.
BEHIND_M = 0.3  # Of the rear axle, and an object has been passed.


class Limit(Enum):
    TOP_SPEED = "top speed"
    MOTOR = "motor"
    CORNERING = "cornering"
    BRAKING = "braking"
    MARGIN = "margin"
    SIGHT = "sight"
    ZONE = "a zone"
    OBJECT = "an object"
    PACE = "pace dial"
    CAP = "speed cap"
    DRIVER = "planner or driver"


def hindrance(now: Telemetry, car: DynamicLimits) -> Limit | None:
    """It counts only if the car is also slower than its path allows."""
    if now.state is None or now.mode is not Mode.DRIVING:
        return None
    state, speed_m_s = now.state, (now.look_ahead or now.state).speed
    reach_m = NEAR_M + FOLLOWING_STOPS * speed_m_s**2 / (2 * ellipse(car, speed_m_s)[1])
    safe_m_s = now.safe_speed_m_s if now.safe_speed_m_s is not None else math.inf
    if safe_m_s < car.speed_max_m_s and speed_m_s >= max(
        AT_SAFE_SPEED * safe_m_s, car.speed_min_m_s
    ):
        cones = ((cone.x, cone.y, cone.radius_m) for cone in now.obstacles)
        by_cone = any(_is_ahead(state, *cone, NEAR_M) for cone in cones)
        return Limit.OBJECT if by_cone else Limit.MARGIN
    ahead = [each for each in now.objects if _is_ahead(state, *_disc(each), reach_m)]
    if (now.wanted_speed_m_s or 0.0) > now.speed_m_s + 1e-9:  # One of the guards slowed it.
        if any(each.kind is ObjectKind.CAR or _is_by_the_stop(each, now) for each in ahead):
            return Limit.OBJECT
        return Limit.MARGIN if now.scan_age_s is None else Limit.SIGHT
    if any(each.kind is ObjectKind.CAR or _is_ahead(state, *_disc(each), NEAR_M) for each in ahead):
        return Limit.OBJECT
    return Limit.MOTOR if now.throttle >= FULL_THROTTLE else None


def _disc(each: Object) -> tuple[float, float, float]:
    return each.x, each.y, math.hypot(each.length_m, each.width_m) / 2


def _is_ahead(state: State, x: float, y: float, radius_m: float, reach_m: float) -> bool:
    seen = complex(x - state.x, y - state.y) * cmath.rect(1, -state.yaw)
    return seen.real + radius_m > -BEHIND_M and abs(seen) - radius_m < reach_m


def _is_by_the_stop(each: Object, now: Telemetry) -> bool:
    """A car that stands has no such path, and then anything ahead of it counts."""
    x, y, radius_m = _disc(each)
    apart_m = (math.dist((x, y), point) - radius_m for point in now.backup)
    return len(now.backup) < 3 or min(apart_m) < BESIDE_STOP_M
