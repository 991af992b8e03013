"""Whether the car may drive: a pure state machine.

    DISARMED --Arm, and nothing to refuse--> DRIVING --Stop, or any fault--> BRAKING
        ^--------------------------------- at rest ---------------------------'

Only a fresh Arm leaves DISARMED. One that is refused is forgotten, so nothing starts by itself.
But with --recover, a car that has stopped for nothing but PASSING causes arms itself again.
"""

import math
from collections.abc import Iterator, Sequence
from enum import Enum
from typing import NamedTuple

from dualguard.car.margin import AT_REST_M_S, STALE_S, STANDING_M_S
from dualguard.wire.messages import Arm, Command, Mode, Quit, Renew, Stop

STALL_S = 0.1  # After a gap this long between ticks, the firmware has stopped the car anyway.
DROPOUT_S = 1.0 + STALE_S  # A choice. Along a corridor, the car goes by its model and its wheels.
SOUND_S = 0.5  # A choice. A source that flickers restarts nothing.
WRONG_WAY_M = 1.5  # A choice: about a lane's width, which a hairpin can lose along the centreline.


class StopReason(str, Enum):
    """The value is the JSON `stop_reason`."""

    LAPS = "laps"
    OPERATOR = "operator"
    INTERRUPTED = "interrupted"
    OPERATOR_LOST = "operator_lost"
    LOOP_STALL = "loop_stall"
    STALE_POSE = "stale_pose"
    STALE_SCAN = "stale_scan"
    SCAN_MISMATCH = "scan_mismatch"
    LINK = "link"
    OBSTACLE = "obstacle"
    UNSAFE_STATE = "unsafe_state"
    MODEL_MISMATCH = "model_mismatch"
    WRONG_WAY = "wrong_way"
    DRIVER_LOST = "driver_lost"
    DRIVER_NONSENSE = "driver_nonsense"

    @property
    def is_fault(self) -> bool:
        return self not in (StopReason.LAPS, StopReason.OPERATOR, StopReason.INTERRUPTED)


PASSING = (
    StopReason.STALE_POSE,
    StopReason.STALE_SCAN,
    StopReason.SCAN_MISMATCH,
    StopReason.UNSAFE_STATE,
    StopReason.WRONG_WAY,
    StopReason.OBSTACLE,
)


class Checks(NamedTuple):
    """One tick's facts. The defaults are those of a car that is not known to be anywhere."""

    now_s: float
    tick_gap_s: float = 0.0
    link_problem: str = ""
    obstacle_problem: str = ""
    pose_problem: str = ""  # What to say if the poses are stale.
    pose_age_s: float = math.inf
    pose_jumped: bool = False  # The newest was not believed.
    scan_problem: str = ""  # Empty while they are fresh, or if the car has no lidar.
    matched: bool = False  # The scans alone say where the car is.
    match_problem: str = ""
    ground_speed_m_s: float | None = None
    model_speed_m_s: float = 0.0  # Now, or after the commands on their way: whichever is more.
    may_roll: bool = False  # Unseen, a heavier or more slippery car could still be moving.
    on_track: bool = False
    heading_error_rad: float = 0.0  # Against the direction of the lap.
    value_m: float = -math.inf  # At the slowest speed.
    launch_value_m: float = 0.0  # The value that a launch needs.
    obstruction: str = ""  # The obstacle, in words, for which a disarmed car lacks that value.
    model_broken: bool = False
    lost_ground_m: float = 0.0  # Back along the lap, from the farthest point reached.
    laps_done: bool = False
    pose_hint: str = ""  # A likely mistake in the poses' units or frame, if the car is disarmed.
    must_follow: bool = False  # Every Arm follows a user's own driver.
    driver_silent: bool = True
    invalid_demand: str = ""
    recovers: bool = False
    manoeuvring: bool = False  # Its own guard then stands in for the safe set.


class Status(NamedTuple):
    mode: Mode = Mode.DISARMED
    reason: StopReason | None = None
    message: str = ""  # About the last change of mode.
    renewed_s: float = 0.0
    lease_s: float = math.inf
    quitting: bool = False
    following: bool = False
    resumes: bool = False  # The stop is for a dropout, after which the car arms itself again.
    refused_s: float = 0.0  # When it last could not.


def supervise(status: Status, checks: Checks, commands: Sequence[Command]) -> Status:
    asked = {type(command): command for command in commands}
    if Quit in asked:
        status = status._replace(quitting=True)
    if Renew in asked:
        status = status._replace(renewed_s=checks.now_s)

    stops = list(_reasons_to_stop(status, checks, Stop in asked))
    if status.mode is Mode.DRIVING and stops:
        # Nothing but the walls could show which of two places that the poses gave is the true one.
        placed = checks.matched or not checks.pose_jumped
        resumes = checks.recovers and placed and all(reason in PASSING for reason, _ in stops)
        return _stopped(status, *stops[0])._replace(mode=Mode.BRAKING, resumes=resumes)
    # A driver may fall silent for want of poses. It must be back before the car is armed.
    lasting = [stop for stop in stops if stop[0] not in (*PASSING, StopReason.DRIVER_LOST)]
    if status.resumes and lasting:
        status = _stopped(status, *lasting[0])._replace(resumes=False)
    if status.mode is Mode.BRAKING and _at_rest(checks):
        message = "At rest. It goes on by itself." if status.resumes else "At rest, and disarmed."
        return status._replace(mode=Mode.DISARMED, message=message, refused_s=checks.now_s)
    may_arm = status.mode is Mode.DISARMED and Stop not in asked and not status.quitting
    if isinstance(arm := asked.get(Arm), Arm) and may_arm and not refusal(checks, arm.follow):
        lease_s, following = arm.lease_s or math.inf, arm.follow or checks.must_follow
        return Status(Mode.DRIVING, None, "Armed.", checks.now_s, lease_s, following=following)
    return _resumed(status, checks) if may_arm and status.resumes else status


def _stopped(status: Status, reason: StopReason, cause: str) -> Status:
    return status._replace(reason=reason, message=f"Stopping: {cause}")


def _resumed(status: Status, checks: Checks) -> Status:
    if refusal(checks, status.following):
        return status._replace(refused_s=checks.now_s)
    if checks.now_s - status.refused_s < SOUND_S:
        return status
    return status._replace(mode=Mode.DRIVING, reason=None, message="Going on.", resumes=False)


def refusal(checks: Checks, following: bool = False) -> str:
    """Why a disarmed car may not be armed, or "" if it may."""
    if checks.link_problem:
        return checks.link_problem
    if not checks.pose_age_s < STALE_S:
        return f"No fresh poses: {checks.pose_problem}."
    if checks.scan_problem:
        return f"No fresh scans: {checks.scan_problem}."
    if checks.match_problem:
        return f"The car is not surely placed: {checks.match_problem}."
    if problem := placement_problem(checks) or checks.obstacle_problem:
        return problem
    if (following or checks.must_follow) and checks.driver_silent:
        invalid = checks.invalid_demand and f" It sent {checks.invalid_demand}."
        return f"Your driver must keep sending a speed and a steering angle.{invalid}"
    return ""


def placement_problem(checks: Checks) -> str:
    problem = _misplacement(checks)
    return problem and (checks.pose_hint or problem)


def is_in_place(checks: Checks) -> bool:
    """Whether a car at rest could set off along the lap."""
    return abs(checks.heading_error_rad) < math.pi / 2 and checks.value_m > checks.launch_value_m


def _misplacement(checks: Checks) -> str:
    if checks.ground_speed_m_s is None or not checks.ground_speed_m_s < AT_REST_M_S:
        return "The car is moving, or its pose is jumping. Let it stand still."
    if not checks.on_track:
        return "The car is off the track. Put it on the lane, clear of the edges."
    if checks.recovers:
        return ""
    if not abs(checks.heading_error_rad) < math.pi / 2:
        return "The car is facing backwards. Turn it to face along the lap."
    if not checks.value_m > checks.launch_value_m:
        where = "within the safety margin" if checks.value_m > 0 else "in the BRT"
        if near := checks.obstruction:
            return f"The car is {where}: too near {near}, or aimed at it. Move one of the two."
        return f"The car is {where}: too near an edge, or aimed at one. Centre it on a straight."
    return ""


def _reasons_to_stop(
    status: Status, checks: Checks, asked: bool
) -> Iterator[tuple[StopReason, str]]:
    if checks.tick_gap_s > STALL_S:
        yield StopReason.LOOP_STALL, f"the loop stalled for {checks.tick_gap_s:.2f} s."
    if checks.link_problem:
        yield StopReason.LINK, checks.link_problem
    if not checks.pose_age_s < (DROPOUT_S if checks.matched else STALE_S):
        yield StopReason.STALE_POSE, f"no fresh poses: {checks.pose_problem}."
    if checks.scan_problem:
        yield StopReason.STALE_SCAN, f"no fresh scans: {checks.scan_problem}."
    if checks.match_problem:
        yield StopReason.SCAN_MISMATCH, f"{checks.match_problem}."
    if checks.obstacle_problem:
        yield StopReason.OBSTACLE, checks.obstacle_problem
    if checks.model_broken:
        yield StopReason.MODEL_MISMATCH, "the car does not move as its car file says."
    if not (checks.value_m > 0 or checks.manoeuvring):  # Mere excess speed is the filter's to shed.
        yield StopReason.UNSAFE_STATE, "the car is inside the BRT."
    if status.following and checks.invalid_demand:
        yield StopReason.DRIVER_NONSENSE, f"your driver sent {checks.invalid_demand}."
    if status.following and checks.driver_silent:
        yield StopReason.DRIVER_LOST, "your driver has fallen silent."
    if checks.lost_ground_m > WRONG_WAY_M and not (status.following or checks.manoeuvring):
        yield StopReason.WRONG_WAY, "the car has turned round."
    if checks.now_s - status.renewed_s > status.lease_s:
        yield StopReason.OPERATOR_LOST, "the page or joystick that armed the car has gone."
    if status.quitting:
        yield StopReason.INTERRUPTED, "the run was interrupted."
    if asked:
        yield StopReason.OPERATOR, "the operator asked."
    if checks.laps_done:
        yield StopReason.LAPS, "the laps are done."


def _at_rest(checks: Checks) -> bool:
    """By the model, and by the poses too. With none, once no car that the file allows can roll."""
    rolling = checks.pose_age_s < STALE_S and (checks.ground_speed_m_s or 0.0) >= AT_REST_M_S
    return checks.model_speed_m_s < STANDING_M_S and not (rolling or checks.may_roll)
