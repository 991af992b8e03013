"""Car files drawn widely: `compute-brt` must refuse each with a reason, or `verify-brt` pass it.

python -m benchmarks.car_files --seeds 0-199 --trials 4000

It prints one line of JSON for each car, and exits 1 if any that was accepted left the track.
"""

import argparse
import json
import math
import sys
import time
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from benchmarks.outside import shaken_down
from calibration.car_file import car_from, load_car
from dualguard.car.actuation import BridgeSettings, RosSettings, VescSettings
from dualguard.car.record import (
    Body,
    Car,
    Chassis,
    Grip,
    Limits,
    Marker,
    Response,
    Shakedown,
    SteeringCurve,
    ThrottleCurve,
)
from dualguard.errors import InputError
from dualguard.sim.disturbance import Disturbance
from offboard.verify.acceptance import check_by_trials, needs_trials
from offboard.verify.attack import verify
from onboard.hil.rig import DirectRig
from onboard.hil.world import RigSettings
from tracks.brt.solve import compute_brt
from tracks.centreline import track_from_centreline
from tracks.load import load_track
from tracks.track import Track

MOST_DISTURBANCE = 1 / 3  # Of the slowest speed.


def drawn_car(seed: int) -> Car:
    """Any link and size, on motion capture or a lidar's poses. One in eight states no grip."""
    random = np.random.default_rng(seed)
    draw = random.uniform
    wheelbase_m, lock_rad, slowest_m_s = draw(0.17, 0.36), draw(0.3, 0.48), draw(0.5, 1.6)
    slides = seed % 8 != 7
    top_m_s = slowest_m_s + (draw(0.3, 5.5) if slides else draw(0.0, 1.0))
    marker = Marker(
        draw(0.0, wheelbase_m), noise_m=draw(0.0003, 0.002), noise_rad=draw(0.002, 0.008)
    )
    if draw() < 0.25:
        errors = draw(0.002, 0.012), draw(0.003, 0.012), draw(0.0, 0.04), draw(0.0, 0.02)
        marker = Marker(marker.forward_m, 0.0, 0.0, *errors, draw(0.02, 0.05), draw(0.0, 0.005))
    links = (
        BridgeSettings(),
        VescSettings(4614.0, 0.0, -0.7, 0.5),
        RosSettings(lock_rad, 2 * top_m_s),
    )
    link = links[seed % 3]
    car = Car(
        name=f"drawn{seed}",
        wheelbase_m=wheelbase_m,
        body=Body(draw(1.5, 1.8) * wheelbase_m, draw(0.75, 1.0) * wheelbase_m, 0.3 * wheelbase_m),
        limits=Limits(slowest_m_s, top_m_s, lock_rad, slowest_m_s * draw(0.01, MOST_DISTURBANCE)),
        response=Response(draw(0.03, 0.14), draw(0.02, 0.15), draw(0.05, 0.9), draw(2.0, 6.0)),
        marker=marker,
        steering=SteeringCurve(angle_rad=(-lock_rad, lock_rad)),
        throttle=ThrottleCurve((0.1 * (seed % 3 < 2), 1.0), (0.0, 2 * top_m_s)),
        link=link,
    )
    return _sliding(car, random) if slides else car


def _sliding(car: Car, random: np.random.Generator) -> Car:
    draw, top_m_s = random.uniform, car.limits.speed_max_m_s
    peak_m_s2 = draw(4.0, 12.0)
    cornering, rear_slip = draw(0.65, 0.88) * peak_m_s2, draw(0.04, 0.14) / peak_m_s2
    grip = Grip(cornering, top_m_s, draw(0.3, 0.7) * peak_m_s2, draw(0.05, 0.15), draw(0.005, 0.03))
    braking, driving = draw(0.2, 0.45) * cornering, draw(0.2, 0.6) * cornering
    shown = Shakedown(draw(0.6, 1.0) * top_m_s, draw(0.8, 1.1) * cornering, 1.2 * braking, driving)
    measured = draw()
    if measured > 1 / 3:
        grip = replace(grip, bend_braking_m_s2=braking, bend_acceleration_m_s2=driving)
    chassis = Chassis(
        front_slip_rad_per_m_s2=draw(1.05, 3.0) * rear_slip,
        rear_slip_rad_per_m_s2=rear_slip,
        peak_m_s2=peak_m_s2,
        centre_share=draw(0.44, 0.56),
        height_m=draw(0.1, 0.22) * car.wheelbase_m,
        inertia_share=draw(0.4, 1.0),
        steer_rate_rad_s=draw(2.5, 8.0),
        steer_play_rad=max(0.0, draw(-0.02, 0.03)),
        motor_lag_s=draw(0.0, 0.08),
        slowing_lag_s=math.exp(draw(math.log(0.05), math.log(3.0))),
        coasting_m_s2=draw(0.0, 1.0),
        turn_drag_m_s2=draw(0.0, 2.5),
        slip_drag=1.0,
    )
    return replace(car, grip=grip, chassis=chassis, shakedown=shown if measured > 2 / 3 else None)


def drawn_racer(seed: int, side_m: float = 20.0) -> Car:
    """A drawn chassis on motion capture, with `f1tenth`'s speeds and calm, after its shakedown."""
    racer, drawn = load_car(Path("f1tenth")), drawn_car(seed)
    limits = replace(racer.limits, speed_max_m_s=7.0, steer_max_rad=drawn.limits.steer_max_rad)
    link = replace(drawn.link, speed_full_m_s=13.0) if seed % 3 == 2 else drawn.link
    throttle = replace(drawn.throttle, speed_m_s=(0.0, 13.0))
    car = replace(drawn, grip=None, shakedown=None, chassis=Chassis(), link=link, throttle=throttle)
    car = replace(car, limits=limits, marker=racer.marker)
    car = _sliding(car, np.random.default_rng([seed, 1]))
    growth = racer.stated_grip.disturbance_growth
    car = replace(car, grip=replace(car.stated_grip, tolerance=0.1, disturbance_growth=growth))
    rig = DirectRig(RigSettings(car, (0.0, 0.0, 0.0), disturbance=Disturbance.RANDOM, seed=seed))
    return shaken_down(rig, car, side_m)


def oval() -> Track:
    """So wide that few cars are refused for want of room, with straights for their top speeds."""
    angles = np.linspace(0.0, math.tau, 400, endpoint=False)
    points, half_m = np.column_stack([7 * np.cos(angles), 4 * np.sin(angles)]), np.full(400, 1.5)
    return track_from_centreline("oval", points, half_m, half_m)


def try_car(car: Car, track: Track, trials: int, seed: int, every: bool = True) -> dict[str, Any]:
    row: dict[str, Any] = {"seed": seed, "refused": None, "violations": 0}
    try:
        brt = compute_brt(track, car_from(msgspec.to_builtins(car), Path(f"{car.name}.toml")))
        brt.check_covers(car)
        verdict = verify(brt, trials, seed, brt.margin.total_m, lambda done: None)
        if needs_trials(car) and (every or verdict.violated.any()):
            check_by_trials(brt, lambda done: None)
    except InputError as error:
        return row | {"refused": str(error)}
    return row | {
        "violations": int(verdict.violated.sum()),
        "min_clearance_m": round(float(verdict.clearances_m.min()), 4),
        "margin_m": round(brt.margin.total_m, 4),
        "blind_stops": len(verdict.blind_clearances_m),
        "blind_violations": len(verdict.failed_blind_m_s),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", default="0-199", metavar="FIRST-LAST")
    parser.add_argument("--trials", type=int, default=4000)
    parser.add_argument("--track", help="by default an oval of 35 m, which is 3 m wide")
    parser.add_argument(
        "--quick", action="store_true", help="run compute-brt's own trials only for cars that fail"
    )
    parser.add_argument(
        "--racers", action="store_true", help="draw cars for 7 m/s, and shake each down first"
    )
    arguments = parser.parse_args()
    draw = drawn_racer if arguments.racers else drawn_car
    first, _, last = arguments.seeds.partition("-")
    track, rows = load_track(arguments.track) if arguments.track else oval(), []
    for seed in range(int(first), int(last or first) + 1):
        began_s = time.process_time()
        rows.append(try_car(draw(seed), track, arguments.trials, seed, not arguments.quick))
        print(json.dumps(rows[-1] | {"cpu_s": round(time.process_time() - began_s, 1)}), flush=True)
    refused, failed = (sum(bool(row[key]) for row in rows) for key in ("refused", "violations"))
    print(f"Of {len(rows)} cars, {refused} were refused and {failed} failed.", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
