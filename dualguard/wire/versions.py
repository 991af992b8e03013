"""The controller's versions, by which a recorded run replays. Every new run has the newest.

An improvement changes the commands of a run in which nothing went wrong, so `Controller` has a
field that takes it back. A correction changes only commands that were wrong, so it holds for every
version, and replay names it.
"""

import math
from typing import Any, NamedTuple


class Controller(NamedTuple):
    """How one version differs from the newest."""

    link: int = 4  # The handshake that its recorded replies answer. See `open_link`.
    limits: dict[str, Any] = {}  # Changes to `DynamicLimits`,
    motion: dict[str, Any] = {}  # to `Motion`,
    pedals: dict[str, Any] = {}  # to `Pedals`,
    planner: dict[str, float] = {}  # and to the planner's `Constants`.
    least_planning_room_m: float = 0.0
    tracks_grip: bool = True  # The floor's grip is estimated, and lowers the pace.
    holds_stop: bool = True  # A stop holds its brake and steering while the car could roll.
    discounts_drift: bool = True  # The observer takes less of a strong disturbance for slip.
    settings: dict[str, Any] = {}  # For those that its run files do not state.
    corrections: tuple[str, ...] = ()  # Made in the version after it.


_LATER_TERMS = "exit_weight", "breach_weight", "pedal_kept", "lead_s", "lead_growth", "per_span"
_5 = Controller()
_4 = _5._replace(
    link=3,
    limits={
        "recovery_falls_back": False,
        "safe_set_before_room": False,
        "recovery_swaps": math.inf,
    },
    planner=dict.fromkeys(_LATER_TERMS, 0.0) | {"faded_m_s2": 1e6, "fading_hz": 0.0},
    tracks_grip=False,
    least_planning_room_m=0.001,
    motion={"biases_motor": False},
    pedals={"catch_up_hz": 0.0, "may_freewheel": False, "halts_within_grip": False},
    discounts_drift=False,
    corrections=(
        "A stop without poses allows for a weak motor until the brake comes on.",
        "A car whose steering is weak stops before it has spent its margin.",
        "A VESC car that waits is sent a speed of 0, whatever its offset.",
        "A car whose full brake is much too weak is stopped.",
        "Loading the VESC's script begins by clearing any load that was left unfinished.",
        "With a lidar, the car keeps to what it has seen to be free, masks itself, corrects the "
        "scans' stamps, and takes no thing that stands for a moving car.",
        "Scans correct a pose that wanders, and stand in for poses that cease for up to a second.",
        "A hidden car is minded up to where it may have stopped, and an oncoming one is waited for "
        "off its line. What is beside the car's rear half does not stop it.",
        "Near an object, the car keeps a stop from which it need not turn round.",
        "A newly solved safe set keeps a larger margin at speed if the car's brake is weak.",
        "Another body's bad pose counts as hidden and does not void ours, and rivals after the "
        "64th name are avoided too.",
        "A newly solved safe set keeps a least margin, for a slow car that meets a wall head on.",
        "The car brakes in time for the slower parts of a racing line.",
    ),
)
_3 = _4._replace(
    link=2,
    limits=_4.limits | {"recovery_turn": 1.0, "recovery_reach": 0.4},
    pedals=_4.pedals | {"rearming_m_s": 0.0},
    holds_stop=False,
    corrections=(
        "A stop without poses drops the force that was learnt under the motor, and believes no "
        "pose that has jumped.",
        "The firmware's stop steers for the middle of the lane.",
        "A cone that the BRT lacks is driven round or waited for, and does not end the run.",
        "The monitor allows for a turn that comes a tick late, and stops for weak steering.",
    ),
)
_2 = _3._replace(
    limits=_3.limits | {"stability_control": False},
    pedals=_3.pedals | {"relearning_ticks": 1},
    corrections=(
        "The room for an old pose, and for the firmware's stop, is a distance and not a speed.",
        "A newly solved safe set is smaller under a strong disturbance.",
        "A ROS car is sent a speed of 0 where a lower speed would not brake it enough.",
    ),
)
_1 = _2._replace(
    link=1,
    settings={"steer_weight": 0.0, "finest_noise": 1.0, "smoothing": 0.0},
    corrections=("A pose that is repeated while the car moves counts as none.",),
)
VERSIONS = dict(enumerate((_1, _2, _3, _4, _5), 1))
NEWEST = max(VERSIONS)


def with_version(settings: dict[str, Any], run_format: int) -> dict[str, Any]:
    """The settings of a run file from before format 4, which does not state its version."""
    version = 4 if settings.get("holds_blind_stop") else run_format
    return VERSIONS[version].settings | settings | {"version": version}


def corrections_since(version: int) -> list[str]:
    return [text for each in range(version, NEWEST) for text in VERSIONS[each].corrections]
