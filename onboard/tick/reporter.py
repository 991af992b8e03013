"""Each tick's telemetry, and the sentences that the operator is told."""

import math

from dualguard.arrays import Floats
from dualguard.car.actuation import Actuation, Drive
from dualguard.car.guard import Control
from dualguard.car.inner_loops import Effort
from dualguard.car.margin import STALE_S, TICK_S
from dualguard.car.motion import SPEED, YAW_RATE
from dualguard.wire.messages import NOT_ASKED, Activity, Arm, Mode, State, Telemetry
from firmware_bridge.latch import LinkStatus
from onboard.tick.activity import Activities, Doing
from onboard.tick.estimation import Estimate, StateEstimation
from onboard.tick.supervisor import Status, StopReason, refusal

BACKUP_STRIDE = 3
RETELL_S = 2.0  # A new reason for the same activity is told no sooner.
RETELL_GRIP = 0.045  # Nor is a floor that has lost less since it was last told of.
PUZZLES = StopReason.STALE_POSE, StopReason.MODEL_MISMATCH, StopReason.UNSAFE_STATE
_NEWS = {
    Activity.WAITING: "Waiting, still armed, and will go on by itself.",
    Activity.RECOVERING: "Recovering by itself.",
}


class Reporter:
    def __init__(self, estimation: StateEstimation) -> None:
        self._estimation = estimation
        self._events: list[str] = []
        self._warnings = {""}
        self._slowed, self._match_news = False, ""
        self._activities, self._told_grip = Activities(), 1.0
        self._told, self._told_s = Doing(Activity.STOPPED, ""), 0.0

    def tell(self, sentence: str) -> None:
        self._events.append(sentence)

    def warn(self, warning: str) -> None:
        if warning not in self._warnings:
            self._warnings.add(warning)
            self.tell(f"Warning: {warning}")

    def note(
        self, estimate: Estimate, before: Status, status: Status, arm: Arm | None, link: LinkStatus
    ) -> None:
        counter = self._estimation.counter
        for warning in self._estimation.perception.body_warnings:
            self.warn(warning)
        self.warn(link.warning)
        self.warn(link.battery_warning)
        for sensor in self._estimation.sensors:
            self.warn(sensor.warning(estimate.checks.now_s, link.ready))
        if scans := self._estimation.perception.scans:
            around, now_s = estimate.surroundings, estimate.checks.now_s
            self._events += scans.news.of(now_s, around.blind_deg, scans.timing)
        if estimate.lap_ended:
            self.tell(f"Lap {counter.laps}: {counter.last_lap_s:.2f} s.")
        if estimate.trusted_m_s < math.inf and not self._slowed and status.mode is Mode.DRIVING:
            self.tell("Slowing down: the car does not move as its car file says.")
        self._slowed = estimate.trusted_m_s < math.inf
        self._note_floor()
        self._note_match(estimate, status)
        if status.mode is not before.mode or status.resumes != before.resumes:
            self._note_change(before, status)
        elif arm and before.mode is not Mode.DRIVING:
            self.tell(f"Not armed. {_refusal(estimate, status, arm.follow)}")

    def telemetry(
        self,
        estimate: Estimate,
        status: Status,
        link: LinkStatus,
        control: Control,
        effort: Effort,
        sent: Actuation,
        cap_m_s: float,
        backup: Floats,
        overran: bool,
        recovery: Doing | None = None,
    ) -> Telemetry:
        checks, state, estimation = estimate.checks, estimate.state, self._estimation
        doing = self._activities.of(estimate, status, control, recovery)
        self._note_doing(doing, checks.now_s)
        events, self._events = tuple(self._events), []
        cornering = acceleration = None
        if state is not None:
            cornering = float(state[SPEED] * state[YAW_RATE])
            acceleration = (
                float(estimation.estimator.at(checks.now_s + TICK_S)[SPEED] - state[SPEED]) / TICK_S
            )
        return Telemetry(
            t=checks.now_s,
            mode=status.mode,
            stop_reason=status.reason.value if status.reason else "",
            refusal=_refusal(estimate, status),
            state=None if state is None else State(*state[:4].tolist()),
            pose_age_s=None if state is None else checks.pose_age_s,
            value_m=None if state is None else estimate.value_m,
            threshold_m=estimate.threshold_m,
            model_error_m_s=estimation.monitor.error_m_s,
            speed_m_s=float(control.speed_m_s),
            steer_rad=float(control.steer_rad),
            wanted_steer_rad=float(control.wanted_steer_rad),
            throttle=-sent.throttle if sent.drive is Drive.REVERSE else sent.throttle,
            overran=overran,
            laps=estimation.counter.laps,
            last_lap_s=estimation.counter.last_lap_s,
            link_ready=link.ready,
            round_trip_s=link.round_trip_s,
            table=estimation.table.identity,
            obstacles=estimation.table.announced,
            mapped_obstacles=estimation.table.mapped,
            events=events,
            wanted_speed_m_s=float(control.wanted_speed_m_s),
            brake=sent.brake if sent.drive is Drive.BRAKE else 0.0,
            motor_m_s=max(0.0, float(effort.demand)),
            wheels_rad=float(effort.steering_rad),
            cornering_m_s2=cornering,
            acceleration_m_s2=acceleration,
            speed_cap_m_s=float(cap_m_s) if cap_m_s < math.inf else None,
            following=status.following and status.mode is Mode.DRIVING,
            look_ahead=None if state is None else State(*estimate.ahead.tolist()),
            safe_speed_m_s=None if state is None else estimate.safe_speed_m_s,
            objects=estimate.surroundings.objects,
            backup=tuple(map(tuple, backup[::-BACKUP_STRIDE][::-1].round(2).tolist()))
            if len(backup)
            else (),
            scan_age_s=estimate.surroundings.scan_age_s,
            battery_v=link.battery_v,
            battery_low=bool(link.battery_warning),
            blind_deg=estimate.surroundings.blind_deg,
            moved_by_scans_m=round(abs(estimation.estimator.offset), 4) if checks.matched else None,
            activity=doing.activity,
            why=doing.why,
            pace=estimation.pace.dial if estimate.handling.limits.slides else None,
            floor_grip=estimation.pace.floor_grip,
            ellipse_share=estimate.handling.shares.ellipse,
        )

    def _note_change(self, before: Status, status: Status) -> None:
        message = status.message
        if status.mode is Mode.BRAKING and status.reason in PUZZLES:
            advice = "Calibrate it." if status.reason is StopReason.MODEL_MISMATCH else ""
            message = f"{message} {self._estimation.diagnosis.of_stop() or advice}".strip()
        if status.reason and status.reason is not before.reason:
            self._activities.stop_sentence = _cause_in(message)
        if status.mode is not Mode.DRIVING and before.resumes and not status.resumes:
            self.tell(f"Stopped, until it is armed again. {self._activities.stop_sentence}")
        elif not (status.resumes or before.resumes):  # Such a stop is told as a wait.
            self.tell(message)

    def _note_floor(self) -> None:
        pace = self._estimation.pace
        if pace.floor_grip == pace.dial <= self._told_grip - RETELL_GRIP:
            self._told_grip = pace.dial
            self.tell(
                f"The floor has about {pace.dial:.0%} of the grip in the car file, so the pace is "
                f"now {pace.dial:.2f}. To begin a run at that pace, add --set pace={pace.dial:.2f}."
            )
        self._told_grip = max(self._told_grip, pace.dial)

    def _note_match(self, estimate: Estimate, status: Status) -> None:
        checks, news = estimate.checks, ""
        if status.mode is Mode.DRIVING and checks.pose_age_s >= STALE_S:
            news = f"No fresh poses: {checks.pose_problem}. Driving by the scans, for up to 1 s."
        elif status.mode is Mode.DRIVING and estimate.match.poor:
            news = "Slowing down: the scans fit the map's walls worse than the car file says."
        if news and not self._match_news:
            self.tell(news)
        self._match_news = news

    def _note_doing(self, doing: Doing, now_s: float) -> None:
        """The supervisor's own messages tell of arming and stopping."""
        before, (activity, why) = self._told, doing
        if doing == before or why == NOT_ASKED:
            return
        if activity is before.activity and now_s - self._told_s < RETELL_S:
            return
        self._told, self._told_s = doing, now_s
        if activity in _NEWS:
            self.tell(f"{_NEWS[activity]} {why}")
        elif activity is Activity.DRIVING and before.activity in _NEWS:
            self.tell("Driving on.")


def _cause_in(message: str) -> str:
    """As a sentence of its own, without the supervisor's "Stopping: "."""
    cause = message.partition(": ")[2] or message
    return cause[:1].upper() + cause[1:]


def _refusal(estimate: Estimate, status: Status, following: bool = False) -> str:
    if status.mode is Mode.DISARMED:
        return refusal(estimate.checks, following)
    return f"The car is {status.mode.value}."
