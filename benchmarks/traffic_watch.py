"""The operator of a run in the traffic study. It counts, stages dropouts, and ends the run."""

import cmath

import numpy as np

from benchmarks.lockstep import LockstepRig
from benchmarks.traffic_trials import Trial
from dualguard.wire.messages import Activity, Command, Mode, ObjectKind, Quit, Telemetry
from judge.referee import MOVING_M_S
from judge.scene import Scene
from tracks.brt.file import Brt

PATIENCE_S, HEADWAY_M = 6.0, 1.0  # A lap is given up if the car gains less than this in so long,
RECOVERY_PATIENCE_S = 40.0  # or in this long with --recover.
UNDER_WAY_M_S = 0.3
DROPOUTS, DROPOUT_S = ("silent", "blind", "frozen"), (0.2, 3.0)


class Watch:
    def __init__(self, trial: Trial, rig: LockstepRig, scene: Scene, brt: Brt) -> None:
        self._trial, self._rig, self._scene, self._brt = trial, rig, scene, brt
        self._station_m, self._gained_s, self._under_way = scene.station_m, 0.0, False
        self._armed_s, self._manoeuvres = -1.0, False
        self.counts = {"ticks": 0, "phantom_ticks": 0, "halts": 0, "recoveries": 0}
        self.reached_s: float | None = None  # From arming to the trial's goal, if it has one.
        self.why = ""  # The last that the car gave.

    def __call__(self, telemetry: Telemetry | None) -> list[Command]:
        trial, rig, scene = self._trial, self._rig, self._scene
        if trial.dropout_every_s:
            self._stage_dropout()
        if not telemetry:
            return []
        if telemetry.stop_reason != "interrupted":
            self.why = telemetry.why or self.why
        if telemetry.mode is Mode.DRIVING:
            self._count(telemetry)
            if self._has_reached(telemetry):
                self.reached_s = round(rig.now_s - self._armed_s, 2)
                return [Quit()]
        if scene.station_m > self._station_m + HEADWAY_M:
            self._station_m, self._gained_s = scene.station_m, rig.now_s
        patience_s = RECOVERY_PATIENCE_S if trial.recover else PATIENCE_S
        gives_up = trial.laps or trial.recover
        if gives_up and rig.now_s > self._gained_s + patience_s:
            return [Quit()]
        return []

    def _count(self, telemetry: Telemetry) -> None:
        counts, speed_m_s = self.counts, self._rig.car.axle()[3]
        self._armed_s = self._armed_s if counts["ticks"] else self._rig.now_s
        counts["ticks"] += 1
        shown = any(each.kind is ObjectKind.CAR for each in telemetry.objects)
        counts["phantom_ticks"] += shown and not self._scene.rivals
        counts["halts"] += bool(self._under_way and speed_m_s < MOVING_M_S)
        self._under_way = speed_m_s >= (MOVING_M_S if self._under_way else UNDER_WAY_M_S)
        if telemetry.activity is not Activity.WAITING:
            manoeuvres = telemetry.activity is Activity.RECOVERING
            counts["recoveries"] += manoeuvres and not self._manoeuvres
            self._manoeuvres = manoeuvres

    def _has_reached(self, telemetry: Telemetry) -> bool:
        """By the true state. A car has rejoined once it has the controls back."""
        if self._trial.goal == "pass":
            return bool(self._scene.verdict()["passes"])
        if self._trial.goal != "rejoin" or telemetry.activity is not Activity.DRIVING:
            return False
        x, y, yaw, _ = self._rig.car.axle()
        along = self._scene.lane.at(self._scene.lane.locate(complex(x, y))[0], 0.0)[1]
        safe = self._brt.table.value(x, y, yaw) > self._brt.margin.total_m
        return bool(safe and (cmath.rect(1, yaw) / along).real > 0)

    def _stage_dropout(self) -> None:
        number, into_s = divmod(self._rig.now_s, self._trial.dropout_every_s)
        lasts_s = np.random.default_rng([self._trial.seed, int(number)]).uniform(*DROPOUT_S)
        staged = number and into_s < lasts_s
        self._rig.fault = DROPOUTS[int(number) % len(DROPOUTS)] if staged else ""
