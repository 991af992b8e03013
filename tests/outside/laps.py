"""Driving an outside car through the real loop in lockstep, and judging it by the referee."""

from typing import NamedTuple

from onboard.hil.hostile import Hostile
from onboard.loop.assembly import build_loop
from onboard.loop.drive import drive
from onboard.loop.operator import SelfArming, together
from onboard.loop.tuning import settings_for
from tests.outside.calibrated import outside_car
from tests.outside.rig import OutsideRig


class Judged(NamedTuple):
    stop_reason: str
    laps: float
    clearance_m: float
    lap_s: list
    top_m_s: float
    mean_m_s: float


def drive_outside(
    outside, name, brt, track_path, hostile_s=0, seed=0, source="mocap", start=None, sinks=(),
    **settings,
):  # fmt: skip
    car = outside_car(outside, name)
    rig = OutsideRig(outside, car, start or brt.track.start, source, seed)
    operator = SelfArming()
    if hostile_s:
        settings |= {"follow": True, "samples": 2}
        operator = together(operator, Hostile(seed, hostile_s))
    last = []
    driver = build_loop(brt, settings_for(brt.car, seed=seed, **settings))
    drive(driver, rig, operator, [lambda tick: last.append(tick.telemetry.stop_reason), *sinks])

    trace, referee = rig.trace(), outside.referee
    judge = referee.on_map if track_path.suffix == ".yaml" else referee.on_centreline
    clearance_m, laps = judge(track_path, trace, (car.length, car.width, car.overhang))
    moving = trace[trace["speed"] > 0.05]
    speeds = trace["speed"].max(), moving["speed"].mean() if len(moving) else 0.0
    figures = (round(float(figure), 3) for figure in (abs(laps), clearance_m, *speeds))
    laps, clearance_m, top_m_s, mean_m_s = figures
    return Judged(last[-1], laps, clearance_m, referee.lap_times(moving), top_m_s, mean_m_s)
