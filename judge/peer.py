"""What a team would run instead: a minimum-curvature line and pure pursuit, tuned by crashing.

    python -m judge.peer rigid:7 circuit --speed 7

It has the rig's delay and motion capture's noise, and no guarantee. The search keeps the fastest
flying lap that stays 5 cm from the walls. It prints one JSON object, in which `crashes` counts the
trials that touched one.
"""

import argparse
import json
import math
import sys
from collections import deque
from functools import cache
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from judge import referee
from judge.car import STEP_S, Car, size_of
from judge.catalogue import named_car
from judge.racing_line import SPACING_M, racing_line, speed_profile
from judge.rig import LATE_STEPS, TRACE_STEPS
from judge.walls import Clearance, Source, clearance_on
from onboard.api import load_track

ROOM_M = 0.05
LAPS = 2.05  # A standing start and a flying lap.
TICK_STEPS = 10
# First guess, and the search's step.
KNOBS = {
    "margin_m": (0.3, 0.06),
    "cornering": (4.5, 0.8),
    "braking": (2.5, 0.6),
    "ahead_m": (0.45, 0.12),
    "ahead_s": (0.12, 0.04),
    "predict_s": (0.08, 0.03),
    "speed_lead_s": (0.15, 0.05),
    "understeer": (0.004, 0.003),
}


def drive(
    car: Car,
    line: np.ndarray,
    speed: np.ndarray,
    knobs: dict[str, float],
    clearance: Clearance,
    seed: int,
) -> referee.Trace:
    """Up to the laps' end, or a wall."""
    random, tree = np.random.default_rng(seed), cKDTree(np.c_[line.real, line.imag])
    car.place(line[0].real, line[0].imag, np.angle(line[1] - line[0]))
    demand: tuple[float, float | None, float] = 0.0, None, 0.0
    demands, rows, last, done = deque([demand] * LATE_STEPS), [], 0, 0.0
    seen = deque([car.axle()] * (LATE_STEPS + TICK_STEPS), LATE_STEPS + TICK_STEPS)
    for step in range(round(150 / STEP_S)):
        if step % TICK_STEPS == 0:
            x, y, yaw, now_m_s = seen[TICK_STEPS]
            turn = (yaw - seen[0][2]) / (TICK_STEPS * STEP_S) * knobs["predict_s"]
            yaw += random.normal(0, 0.003)
            place = complex(x, y) + now_m_s * knobs["predict_s"] * np.exp(1j * (yaw + turn / 2))
            near = tree.query([place.real, place.imag])[1]
            done, last = done + math.remainder(near - last, len(line)), near
            if done > LAPS * len(line) or clearance(np.array([complex(x, y)]))[0] < 0.05:
                break
            ahead = round((knobs["ahead_m"] + knobs["ahead_s"] * now_m_s) / SPACING_M)
            goal = (line[(near + ahead) % len(line)] - place) * np.exp(-1j * (yaw + turn))
            wheelbase_m = car.wheelbase + knobs["understeer"] * now_m_s**2
            angle = math.atan(2 * goal.imag / abs(goal) ** 2 * wheelbase_m)
            wanted = speed[(near + round(knobs["speed_lead_s"] * now_m_s / SPACING_M)) % len(line)]
            demand = angle, min(wanted, now_m_s + 1.5), 0.0
        demands.append(demand)
        car.step(demands.popleft())
        seen.append(car.axle())
        if step % TRACE_STEPS == 0:
            rows.append((step * STEP_S, *seen[-1]))
    return referee.trace_of(rows)


@cache  # It takes as long as several trials, and cars of one width share it.
def _line_on(track: Source, keep_m: float) -> np.ndarray:
    centre = load_track(str(track)).centreline @ (1, 1j)
    centre = centre[::-1] if (centre.conj() * np.roll(centre, -1)).imag.sum() > 0 else centre
    return racing_line(centre, clearance_on(track), keep_m)


def tune(car: Car, track: Source, top_m_s: float, trials: int) -> dict[str, Any]:
    """The track is driven clockwise."""
    if car.link != "vesc":
        raise ValueError("The peer drives only a car with a VESC: gym, forza or rigid.")
    clearance, random = clearance_on(track), np.random.default_rng(0)
    best: dict[str, Any] = {"lap_s": math.inf}
    best_knobs, crashes = {name: first for name, (first, _) in KNOBS.items()}, 0
    for trial in range(trials):
        size = (trial > 0) * (1.2 - trial / trials)
        knobs = {
            name: abs(best_knobs[name] + size * step * random.normal() * (random.random() < 0.4))
            for name, (_, step) in KNOBS.items()
        }
        line = _line_on(track, round((car.width / 2 + knobs["margin_m"]) * 20) / 20)
        speed = speed_profile(line, top_m_s, knobs["cornering"], knobs["braking"])
        trace = drive(car, line, speed, knobs, clearance, seed=trial)
        least_m = float(clearance(referee.body_points(trace, size_of(car))).min())
        lap_s = referee.lap_times(trace)
        crashes += least_m <= 0
        if least_m >= ROOM_M and len(lap_s) == 2 and lap_s[1] < best["lap_s"]:
            best, best_knobs = {"lap_s": lap_s[1], "clearance_m": round(least_m, 3)}, knobs
        elif best["lap_s"] == math.inf:
            best_knobs["cornering"] *= 0.9
    rounded = {name: round(value, 3) for name, value in best_knobs.items()}
    return best | {"knobs": rounded, "trials": trials, "crashes": crashes}


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m judge.peer", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("car", help="gym, forza, rigid, or rigid:SEED")
    parser.add_argument("track", help="a bundled name or a ROS map, which is driven clockwise")
    parser.add_argument("--speed", type=float, default=7.0, help="the most, in m/s")
    parser.add_argument("--trials", type=int, default=120)
    given = parser.parse_args()
    try:
        print(json.dumps(tune(named_car(given.car), given.track, given.speed, given.trials)))
    except ValueError as refusal:
        sys.exit(str(refusal))


if __name__ == "__main__":
    main()
