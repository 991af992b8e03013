"""Where a stop steers: for the centreline, by pure pursuit. The filter has the last word."""

import math

from numba import njit

from dualguard.arrays import Floats
from dualguard.car.limits import DynamicLimits, ellipse, steer_for, steer_limit

# Of the grip. The rest is for braking, unless the filter needs it to turn. Tuned with lost poses,
# on the bundled cars in simulation.
TURNING_SHARE = 0.5


@njit(cache=True, nogil=True)
def stopping_steer(
    car: DynamicLimits, centreline: Floats, lap_m: float, station_m: float, ahead: Floats
) -> float:
    """`station_m` is how far along the lap the look-ahead state is. It may face either way."""
    x, y, yaw, speed = ahead
    aim_m = car.wheelbase_m / math.tan(car.steer_max_rad)
    if car.slides:
        aim_m = max(aim_m, speed * speed / (2 * ellipse(car, speed)[1]))
    count = len(centreline)
    here = int(station_m / lap_m * count) % count
    along = centreline[(here + 1) % count] - centreline[here]
    if along[0] * math.cos(yaw) + along[1] * math.sin(yaw) < 0:
        aim_m = -aim_m
    point = math.floor((station_m + aim_m) / lap_m * count) % count
    east, north = centreline[point, 0] - x, centreline[point, 1] - y
    left_m = north * math.cos(yaw) - east * math.sin(yaw)
    steer = steer_for(car, speed, 2 * left_m / max(east**2 + north**2, 1e-12))
    limit = steer_limit(car, speed, TURNING_SHARE)
    return min(max(steer, -limit), limit)
