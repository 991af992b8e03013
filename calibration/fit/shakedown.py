"""Keeping a shakedown through a later fit, and extending it to the speeds that laps have shown."""

import math

from msgspec.structs import replace

from calibration.fit.grip import checked_speed_m_s, path_of
from calibration.fit.model import Model
from calibration.fit.poses import driving_forward
from calibration.fit.samples import resample
from calibration.logs.recording import Recording
from dualguard.car.record import SPEED_STEP, Car

DROPPED = (
    "The base file's shakedown is left out, since no run among the logs was driven with it. Run "
    "onboard shakedown on the new file."
)
UNLIKE = (
    "The runs' shakedown is left out, since it is too unlike the new fit: {}. Run onboard "
    "shakedown on the new file."
)
SLID = "The car slid in laps within the limits of its shakedown. Run onboard shakedown again."


def with_shakedown(
    car: Car, base: Car, logs: list[Recording], model: Model
) -> tuple[Car, list[str]]:
    """The car with the shakedown of the last run that had one, and any warnings."""
    driven = [(log, log.driven.shakedown) for log in logs if log.driven]
    shown = next((shown for _, shown in reversed(driven) if shown), None)
    if shown is None:
        return car, [DROPPED] if base.shakedown else []
    if problem := replace(car, shakedown=shown).shakedown_problem:
        return car, [UNLIKE.format(problem)]
    samples = resample([log for log, each in driven if each == shown])
    if (moving := driving_forward(samples)).any():
        if path_of(samples, moving, model).sliding.any():
            return replace(car, shakedown=shown), [SLID]
        fastest_m_s = min(checked_speed_m_s(samples, moving, model), SPEED_STEP * shown.speed_m_s)
        shown = replace(shown, speed_m_s=max(shown.speed_m_s, math.floor(100 * fastest_m_s) / 100))
    return replace(car, shakedown=shown), []
