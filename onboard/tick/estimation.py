"""What is known in each tick: where the car is, how safe, and whether its model still holds."""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.handling import Handling
from dualguard.car.lane import Lane
from dualguard.car.limits import look_ahead
from dualguard.car.margin import STALE_S, STANDING_M_S
from dualguard.car.models import model_of
from dualguard.car.models.dynamic_monitor import LEAST_STEERING
from dualguard.car.motion import STEER_GAIN, at_rest
from dualguard.car.safe_set.filter import Reserve, least_value
from dualguard.obstacle import Obstacle
from dualguard.wire.messages import Inputs, Mode, Notice, Settings
from firmware_bridge.latch import LinkStatus
from onboard.tick.diagnosis import Diagnosis
from onboard.tick.estimator import Estimator
from onboard.tick.laps import LapCounter
from onboard.tick.live_table import LiveTable
from onboard.tick.obstruction import in_words, obstruction
from onboard.tick.odometry import sensors_of
from onboard.tick.pace import PaceDial
from onboard.tick.scan_match import Standing
from onboard.tick.supervisor import Checks
from onboard.tick.surroundings import Perception, Surroundings
from onboard.tick.zones import Zones
from tracks.brt.file import Brt
from tracks.clearance import Walls

LEFT_TO_STOP = 0.6  # Of the margin. A stop from a crawl, on half of the lock, takes about half.


class Estimate(NamedTuple):
    checks: Checks
    handling: Handling
    threshold_m: float = 0.0  # The value that the look-ahead state needs, to have the reserve.
    state: Floats | None = None  # Now, as `motion` has it. None before the first pose.
    predicted: Floats = at_rest(0.0, 0.0, 0.0)  # When this tick's command acts.
    ahead: Floats = np.zeros(4)  # The x, y, course and speed by which that command is judged.
    reserve: Reserve = Reserve(0.0)
    value_m: float = -math.inf
    safe_speed_m_s: float = 0.0
    trusted_m_s: float = math.inf  # The speed up to which the monitor trusts the model.
    unmapped: tuple[Obstacle, ...] = ()
    lap_ended: bool = False
    surroundings: Surroundings = Surroundings()
    match: Standing = Standing()
    station_m: float = 0.0
    room_m: float = 0.0  # What an old pose or a poor match adds to every margin.
    mapped: tuple[Obstacle, ...] = ()


class StateEstimation:
    def __init__(self, brt: Brt, lane: Lane, settings: Settings) -> None:
        self._brt, self._car, self._laps_wanted = brt, settings.car, settings.laps
        self._model = model_of(settings.car)
        self._walls = Walls(brt.track.with_obstacles(()))
        self._launch_value_m = brt.margin.total_m + self._model.launch_allowance_m
        self._station_m, self._open_floor = 0.0, settings.open_floor
        self._holds_stop = settings.controller.holds_stop
        self._speed_m_s = 0.0  # In the last tick.
        self._unseen_m_s = 0.0  # The speed at which the poses ceased,
        self._rolled_s = 0.0  # and when the model last moved.
        self.estimator = Estimator(settings.car, settings.version)
        self.sensors = sensors_of(settings.car, self.estimator)
        # Along a corridor the scans fix nothing, so the monitor allows for the localiser's errors.
        self._new_monitor = model_of(settings.car.without_match).monitor
        self.monitor = self._new_monitor()
        self.counter = LapCounter(brt.track.length_m)
        self.table, self.pace = LiveTable(brt), PaceDial(brt, settings)
        self._zones = Zones(brt)
        self.perception = Perception(lane, settings, self.estimator)
        self.diagnosis = Diagnosis(brt.track, settings.car, self.estimator.measurements)

    def restart(self, now_s: float) -> None:
        self.counter.restart(now_s, self._station_m)
        self.resume()

    def resume(self) -> None:
        """After a pause or a manoeuvre, the lap goes on."""
        self.monitor = self._new_monitor()
        self.counter.forgive()
        self.diagnosis.restart()

    def look(self, inputs: Inputs, link: LinkStatus, mode: Mode, checks: Checks) -> Estimate:
        """Take in the measurements and the notices, and add what they show to `checks`."""
        estimator, now_s, driving = self.estimator, inputs.now_s, mode is Mode.DRIVING
        for arrival in inputs.poses:
            estimator.observe(arrival, parked=mode is Mode.DISARMED)
        for sensor in self.sensors if estimator.has_state else ():
            sensor.take(now_s, link, self._speed_m_s, mode is Mode.DISARMED)
        for command in inputs.commands:
            if isinstance(command, Notice):
                self.table.announced = command.obstacles
        self.pace.hear(inputs.commands)
        checks = checks._replace(
            pose_problem=estimator.problem, scan_problem=self.perception.hear(now_s, inputs.scans)
        )
        if not estimator.has_state:
            return Estimate(checks, self.pace.handling, self._brt.margin.total_m)

        scans, pose_age_s = self.perception.scans, now_s - estimator.pose_s
        match = scans.match.standing(now_s, self._speed_m_s) if scans else Standing()
        if blind := pose_age_s >= STALE_S and not match.sound:
            estimator.go_blind()
        state, predicted = estimator.at(now_s), estimator.predicted(now_s)
        self._speed_m_s = abs(float(state[3]))
        backs = predicted[3] < 0
        limits = self.pace.handling.limits
        ahead = np.append(predicted[:3], 0.0) if backs else look_ahead(limits, predicted)
        model_m_s = max(self._speed_m_s, -predicted[3] if backs else ahead[3])
        where = self._brt.track.locate(state[None, :2])
        self._station_m, lap_ended = float(where.station_m[0]), False
        if driving and not checks.manoeuvring:
            self.monitor.update(estimator.fix_s, estimator.at(estimator.fix_s), estimator.carry)
            self.diagnosis.note(now_s, state)
        if driving:
            lap_ended = self.counter.update(now_s, self._station_m)
        error_rad = math.remainder(state[2] - where.heading_rad[0], math.tau)
        checks = checks._replace(
            obstacle_problem=self.table.take_problem(),
            pose_age_s=pose_age_s,
            pose_jumped=estimator.rejected,
            matched=match.sound,
            match_problem=match.problem,
            ground_speed_m_s=estimator.ground_speed_m_s,
            model_speed_m_s=model_m_s,
            may_roll=self._holds_stop and self._may_roll(now_s, blind, model_m_s),
            on_track=driving or self._walls.clearance(self._car.body, state[None, :3])[0] > 0,
            heading_error_rad=0.0 if self._open_floor else error_rad,
            value_m=(crawling_m := self._brt.table.value(*ahead[:3])),
            launch_value_m=self._launch_value_m,
            obstruction=self._obstruction(state, crawling_m) if mode is Mode.DISARMED else "",
            model_broken=checks.model_broken
            if checks.manoeuvring
            else self.monitor.broken or self._cannot_recover(state, crawling_m),
            lost_ground_m=self.counter.lost_ground_m,
            laps_done=0 < self._laps_wanted <= self.counter.laps,
            pose_hint=self.diagnosis.of_parked_car() if mode is Mode.DISARMED else "",
        )
        room_m = match.room_m
        if not (match.sound and (self._car.match or pose_age_s >= STALE_S)):
            room_m += self._model.unseen_room_m(pose_age_s, ahead[3], self._unseen_m_s)
        zone = self._zones.grip(ahead)
        underfoot = self._zones.grip_within(predicted, self._car.body.reach_m)
        if (
            driving
            and zone == underfoot == 1
            and not estimator.is_overdue(now_s - self._car.response.delay_s)
        ):
            self.pace.feel(state)
        handling = self.pace.update(ahead, mode is not Mode.DISARMED, zone, underfoot)
        estimator.use(handling.motion)
        table, margin_m = handling.table, self._brt.margin.total_m
        reserve, value_m = self._model.with_room(Reserve(margin_m), room_m), table.value(*ahead)
        top_m_s = self._brt.car.limits.speed_max_m_s
        safe_m_s = float(table.safe_speeds(ahead[:3], margin_m, top_m_s))
        shifted_m = value_m - least_value(table.compiled, *ahead, reserve.shift_m)
        return Estimate(
            checks, handling, reserve.threshold_m + shifted_m, state, predicted, ahead, reserve,
            value_m, safe_m_s, self.monitor.trusted_m_s, self.table.unmapped, lap_ended,
            self.perception.look(now_s, self.table.unmapped), match, self._station_m, room_m,
            self.table.mapped,
        )  # fmt: skip

    def _obstruction(self, state: Floats, value_m: float) -> str:
        if value_m > self._launch_value_m:
            return ""
        found = obstruction(self._car, self._walls, self.table.mapped, state, self._launch_value_m)
        return in_words(found) if found else ""

    def _cannot_recover(self, state: Floats, value_m: float) -> bool:
        """A recovery steers, so with weak steering it would only spend the rest of the margin."""
        weak = 1 + state[STEER_GAIN] < LEAST_STEERING
        return bool(weak and value_m < LEFT_TO_STOP * self._brt.margin.total_m)

    def _may_roll(self, now_s: float, blind: bool, speed_m_s: float) -> bool:
        if not blind:
            self._unseen_m_s, self._rolled_s = speed_m_s, now_s
            return False
        if speed_m_s >= STANDING_M_S:
            self._rolled_s = now_s
        return now_s - self._rolled_s < self._model.overrun_s(self._unseen_m_s)
