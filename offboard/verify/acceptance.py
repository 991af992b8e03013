"""A BRT whose car is pushed harder than the margin was tuned for is tried before it is accepted."""

from collections.abc import Callable

from dualguard.car.margin import drift_m_s
from dualguard.car.observer import CALM_SHARE
from dualguard.car.record import Car
from dualguard.errors import InputError
from offboard.verify.attack import verify
from tracks.brt.file import Brt

TRIALS, SEED = 4000, 1
SPARE = (
    0.1  # Of the margin. It must be left in every trial, since other seeds come a little closer.
)


def needs_trials(car: Car) -> bool:
    """A strong push hides a slide from stability control, and a speed from the estimator."""
    slowest_m_s = car.limits.speed_min_m_s
    return car.grip is not None and drift_m_s(car, slowest_m_s) > CALM_SHARE * slowest_m_s


def check_by_trials(brt: Brt, progress: Callable[[int], None]) -> None:
    margin_m, limits = brt.margin.total_m, brt.car.limits
    clearances_m = verify(brt, TRIALS, SEED, margin_m, progress).clearances_m
    if count := int((~(clearances_m > SPARE * margin_m)).sum()):
        share = limits.disturbance_m_s / limits.speed_min_m_s
        raise InputError(
            f"The car '{brt.car.name}' cannot be kept on this track: it came within "
            f"{SPARE * margin_m:.2f} m of the edge, or crossed it, in {count} of {TRIALS:,} "
            f"hostile trials. Its disturbance is {share:.0%} of its slowest speed. Calibrate it "
            "again with better poses, or lower limits.speed_max_m_s."
        )
