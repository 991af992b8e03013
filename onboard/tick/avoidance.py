"""The tick's use of what it perceives: advice for the planner, and the guard for objects."""

import math

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.actuation import BridgeSettings
from dualguard.car.guard import Control
from dualguard.car.lane import Lane
from dualguard.car.margin import TICK_S
from dualguard.car.models import model_of
from dualguard.car.objects.backup import STRAIGHT
from dualguard.car.objects.gaps import advise
from dualguard.car.objects.guard import TARGET_M, guard_objects, has_clear_stop
from dualguard.car.objects.scene import MARGIN_STEP_M_S, Rules, Scene
from dualguard.car.planner.problem import NO_GAPS
from dualguard.car.safe_set.filter import Reserve
from dualguard.car.speed_loop import REARMING_TICKS
from dualguard.wire.messages import Settings
from onboard.tick.estimation import Estimate
from onboard.tick.overtaking import OvertakingBan
from onboard.tick.surroundings import rival_size_m
from onboard.tick.zones import Zones
from tracks.brt.file import Brt

# At these speeds, at least these margins: real wheels slide more than a car file says. Tuned with
# hostile drivers, on rigid-body cars.
LEAST_MARGINS_M = (0.0, 2.0), (0.04, 0.1)
PLACE_ERROR_M = 0.02  # Of an object, as perceived from nearby.
NO_PATH = np.empty((0, 2))


def rules_for(brt: Brt, settings: Settings) -> Rules:
    body, margin = settings.car.body, brt.margin
    ticks = 2 + REARMING_TICKS * isinstance(settings.car.link, BridgeSettings)
    sizes = body.front_m, body.rear_overhang_m, body.width_m / 2, margin.total_m
    rivals = *rival_size_m(settings), settings.rival_braking_m_s2, settings.rival_line_m
    speeds = np.arange(0, settings.car.limits.speed_max_m_s + 2 * MARGIN_STEP_M_S, MARGIN_STEP_M_S)
    errors_m = [model_of(settings.car).tracking_error_m(speed) for speed in speeds.tolist()]
    margins_m = np.maximum(errors_m, np.interp(speeds, *LEAST_MARGINS_M)) + PLACE_ERROR_M
    numbers = *sizes, ticks * TICK_S, *rivals
    return Rules(*map(float, numbers), margins_m)  # type: ignore[arg-type, call-arg]


class Avoidance:
    def __init__(self, brt: Brt, lane: Lane, settings: Settings) -> None:
        self._lane, self._rules = lane, rules_for(brt, settings)
        self.zones, self._ban = Zones(brt), OvertakingBan(brt.track, lane)
        if self._ban.applies:  # Compiled now, and not on meeting the first rival.
            fixed = brt.table.compiled, model_of(settings.car).limits, lane, self._rules
            has_clear_stop(*fixed, Scene(), STRAIGHT, np.zeros(4), Reserve(0.0))
        self.reset()

    def reset(self) -> None:
        self._memory = np.array([STRAIGHT, 0.0])
        self.backup = NO_PATH  # That of the last command.
        self._ban.reset()

    def advice(self, estimate: Estimate) -> tuple[Floats, float]:
        """The gaps for the planner, and the speed at which to follow a car or near a blockage."""
        around, ahead, car = estimate.surroundings, estimate.ahead, estimate.handling.limits
        if not (len(around.standing) or len(around.scene.cars)):
            return NO_GAPS, math.inf
        car, scene = self.zones.stopping_limits(car, ahead), self._scene(estimate)
        gaps, cap_m_s = advise(car, self._lane, self._rules, scene, around.standing, ahead)
        return gaps, cap_m_s if cap_m_s >= car.speed_min_m_s else 0.0

    def filter(self, estimate: Estimate, control: Control, stopping: bool) -> Control:
        """A car that is `stopping` anyway can do nothing about what is out of view."""
        scene = self._scene(estimate)
        if stopping:
            scene = scene._replace(views=Scene().views)
        if not any(map(len, scene)):
            self.reset()
            return control
        table, car, *_ = estimate.handling
        fixed = table.compiled, car, self._lane, self._rules_now(estimate), scene, self._memory
        speed, steer, self.backup = guard_objects(
            *fixed, estimate.ahead, *map(float, control[:2]), estimate.reserve
        )
        return control._replace(speed_m_s=speed, steer_rad=steer)

    def _scene(self, estimate: Estimate) -> Scene:
        if not self._ban.applies:
            return estimate.surroundings.scene
        return self._ban.scene(estimate, self._rules_now(estimate), self._memory[TARGET_M])

    def _rules_now(self, estimate: Estimate) -> Rules:
        """If the scans may be misplaced, the car counts as longer at both ends."""
        rules, doubt_m = self._rules, estimate.surroundings.doubt_m
        return rules._replace(
            front_m=rules.front_m + doubt_m,
            rear_m=rules.rear_m + doubt_m,
            grips=self.zones.grips_ahead(estimate.ahead),
        )
