"""The limits that a run drives by. A run from an earlier release replays by those of its day."""

from dualguard.car.limits import DynamicLimits
from dualguard.car.models import model_of
from dualguard.wire.messages import Settings


def limits_of(settings: Settings) -> DynamicLimits:
    limits = model_of(settings.car).limits
    if not settings.stability_control:
        limits = limits._replace(stability_control=False)
    if not settings.recovery_brakes:
        limits = limits._replace(recovery_turn=1.0, recovery_reach=0.4)
    return limits
