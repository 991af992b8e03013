"""Where a stop steers: for the centreline, by pure pursuit. The filter has the last word."""

import math

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.limits import DynamicLimits, steer_for, steer_limit, straight_stop

# Of the grip. The rest is for braking, unless the filter needs it to turn. Tuned with lost poses,
# on the bundled cars in simulation.
PURSUIT_SHARE = 0.5


@njit(cache=True, nogil=True)
def stopping_steer(
    car: DynamicLimits, centreline: Floats, lap_m: float, station_m: float, ahead: Floats
) -> float:
    """`station_m` is how far along the lap the look-ahead state is. It may face either way."""
    speed = ahead[3]
    aim_m = car.wheelbase_m / math.tan(car.steer_max_rad)
    if car.slides:
        aim_m = max(aim_m, straight_stop(car, speed)[1])
    station_m += way_round(centreline, lap_m, station_m, ahead[2]) * aim_m
    aim = centreline[math.floor(station_m / lap_m * len(centreline)) % len(centreline)]
    steer = pursue(car, ahead, aim[0], aim[1], 1e-6)
    limit = steer_limit(car, speed, PURSUIT_SHARE)
    return min(max(steer, -limit), limit)


@njit(cache=True, nogil=True)
def way_round(centreline: Floats, lap_m: float, station_m: float, yaw: float) -> float:
    """1 for a car that faces along the lap, and otherwise -1."""
    here = math.floor(station_m / lap_m * len(centreline)) % len(centreline)
    along = centreline[(here + 1) % len(centreline)] - centreline[here]
    return math.copysign(1.0, along[0] * math.cos(yaw) + along[1] * math.sin(yaw))


@njit(cache=True, nogil=True)
def pursue(car: DynamicLimits, ahead: Floats, x: float, y: float, least_m: float) -> float:
    """The steering of the arc to a point, which counts as at least `least_m` away."""
    east, north = x - ahead[0], y - ahead[1]
    left_m = north * math.cos(ahead[2]) - east * math.sin(ahead[2])
    return steer_for(car, ahead[3], 2 * left_m / max(east**2 + north**2, least_m**2))
