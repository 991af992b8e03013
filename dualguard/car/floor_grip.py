"""The floor's grip, from how far the front tyres slip in steady turns.

Rubber nears its limit gradually, so on a worse floor the same turn takes more slip. The errors of a
slip angle last, and do not average out. So a turn gives a range of grips, and the floor counts as
worse only once the ranges rule out the car file's. Tyres that barely slip until they let go give
wide ranges, and so show nothing. The constants were tuned on ForzaETH's car and on drawn car files.
"""

import math

from dualguard.arrays import Floats
from dualguard.car import motion as model
from dualguard.car.limits import DynamicLimits
from dualguard.car.margin import TICK_S
from dualguard.car.motion import Motion

SLOWEST_M_S, GENTLEST = 1.5, 0.5  # A turn counts above this speed and share of the cornering,
STEADY_S, STEADY_SHARE = 0.1, 0.08  # if it is within this share of its mean over this long.
STEERING_DOUBT, SLIP_DOUBT_RAD = 0.05, 0.005  # A share of the wheel angle, and an angle.
LAG_S = 1.5  # Of turning. A lap has about as much in each four seconds.
NARROW = 0.05  # A range this wide counts half in the best guess.
IGNORED, CATCHING_UP = 0.01, 4.0  # From what is certain to the best guess: see `grip`.


def front_slip_rad(motion: Motion, state: Floats) -> float:
    """Left is positive. Tyres give less near full lock, so it is the angle worth as much ahead.

    The steering's estimated gain is left out, since it stands for the very slip that is sought.
    """
    angle = state[model.STEER] + state[model.SLACK] + state[model.STEER_BIAS]
    across = state[model.SIDEWAYS] + state[model.DRIFT] + motion.wheelbase_m * state[model.YAW_RATE]
    slip_rad = angle - math.atan2(across, state[model.SPEED])
    return float(slip_rad * math.cos(angle) ** (motion.lock_exponent - 2))


class FloorGrip:
    def __init__(self, motion: Motion) -> None:
        """`motion` is the car file's, for the full grip."""
        self._motion = motion
        self._cornering = self._slip_rad = 0.0
        self._at_most = self._likely = 1.0

    @property
    def grip(self) -> float:
        """As a share of the file's: the best guess, as far as a certain loss bears it out."""
        borne_out = 1 - CATCHING_UP * max(0.0, 1 - IGNORED - self._at_most)
        return max(borne_out, min(self._likely, self._at_most))

    def update(self, car: DynamicLimits, state: Floats) -> None:
        """Call it in each tick that has a fresh pose. `car` has the limits in force."""
        speed = float(state[model.SPEED])
        turning = speed * float(state[model.YAW_RATE])
        self._cornering += (turning - self._cornering) * TICK_S / STEADY_S
        self._slip_rad += (front_slip_rad(self._motion, state) - self._slip_rad) * TICK_S / STEADY_S
        steady = abs(turning - self._cornering) < STEADY_SHARE * abs(turning)
        if not (steady and speed > SLOWEST_M_S and abs(turning) > GENTLEST * car.cornering_m_s2):
            return
        doubt_rad = (
            SLIP_DOUBT_RAD + STEERING_DOUBT * abs(state[model.STEER]) + self._motion.steer_play_rad
        )
        doubt_rad += car.usual_drift_m_s / speed
        least, likely, most = (self._grip_for(state, e) for e in (doubt_rad, 0.0, -doubt_rad))
        pedal = float(state[model.FORCE]) / (self._motion.peak_m_s2 * self.grip)
        most /= math.sqrt(max(1 - pedal**2, 0.1))  # Some tyres give less while they drive or brake.
        share = TICK_S / LAG_S
        self._at_most = min(
            self._at_most + share * (min(max(self._at_most, least), most) - self._at_most), 1.0
        )
        self._likely += (
            share * (likely - self._likely) / (1 + ((most - least) / 2 / NARROW) ** 2) * 2
        )

    def _grip_for(self, state: Floats, error_rad: float) -> float:
        """The cornering, over what the file's tyres give at this slip. At most 2."""
        motion, cornering = self._motion, abs(self._cornering)
        slip_rad = max(self._slip_rad * math.copysign(1, self._cornering) + error_rad, 0.0)
        push = float(state[model.FORCE] + state[model.FORCE_BIAS]) / model.GRAVITY_M_S2
        load = 1 - push * motion.height_m / (motion.wheelbase_m * motion.centre_share)
        used = math.tanh(slip_rad / max(motion.front_slip * motion.peak_m_s2, 1e-9))
        return cornering / max(load * used * motion.peak_m_s2, cornering / 2, 1e-9)
