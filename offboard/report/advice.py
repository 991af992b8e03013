"""What to do about the limit that costs a lap most."""

from dualguard.wire.messages import Settings
from offboard.report.hindrance import Limit
from offboard.report.lap_limits import RAISED, LapLimits

_MORE_GRIP = (
    "Run onboard shakedown to find the car's real limits. After that, a lower grip.tolerance in "
    "the car file trades reserve for speed. Solve the BRT again after either."
)
_ADVICE = {
    Limit.TOP_SPEED: "If the car can go faster, raise limits.speed_max_m_s in the car file, and "
    "solve the BRT again.",
    Limit.MOTOR: "Charge the battery, and check the motor's current limit. If the car then pulls "
    "harder, calibrate it again.",
    Limit.CORNERING: f"Clean the tyres and the floor. {_MORE_GRIP}",
    Limit.BRAKING: f"Check the brake's strength in the speed controller. {_MORE_GRIP}",
    Limit.MARGIN: "Solve the BRT with a smaller --cell, or give the car quicker and steadier "
    "poses, and calibrate it again.",
    Limit.SIGHT: "The car drives no faster than it can stop within what the lidar has seen. Clear "
    "the lidar's view, or fit one with more reach or a higher rate.",
    Limit.ZONE: "If the floor allows it, shorten the zones in the track file or ease their "
    "figures, and solve the BRT again.",
    Limit.OBJECT: "Clear the lane, or put what stays there into the track file.",
    Limit.PACE: "Raise the pace on the pit page or with the > key. If the car lowered it by "
    "itself, clean the floor first.",
    Limit.CAP: "Lift it on the pit page or with the + key. If the car set it by itself, the "
    "events say why.",
}


def how_eased(limit: Limit) -> str:
    if limit in RAISED:
        return "with a tenth more"
    return "at the limits" if limit is Limit.DRIVER else "without it"


def for_the_largest(limits: LapLimits, settings: Settings) -> str:
    limit, _, time_s = limits.costs[0]
    name = limit.value.removeprefix("a ").removeprefix("an ")
    name = f"{name}s" if limit in (Limit.ZONE, Limit.OBJECT) else f"the {name}"
    how = how_eased(limit) if limit in RAISED else "in all"
    return f"Most is to be gained from {name}: {time_s:.2f} s {how}. {_remedy(limit, settings)}"


def _remedy(limit: Limit, settings: Settings) -> str:
    if limit is Limit.OBJECT and not settings.overtake:
        return f"{_ADVICE[limit]} Other cars are followed, unless you add --overtake."
    if limit is not Limit.DRIVER:
        return _ADVICE[limit]
    if settings.follow:
        return "Your driver asked for less speed than its path allows."
    if settings.line:
        return "The racing line's speeds are a cap. Raise them, or try --cost race."
    if not settings.race_weight:
        return "The planner was not asked to race. Try --cost race."
    return "Give the planner more --samples, or a longer horizon with --set."
