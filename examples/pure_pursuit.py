"""Pure pursuit, flat out, behind the safety filter.

python examples/pure_pursuit.py
"""

import math

import numpy as np

from onboard.api import Guard, Simulator, compute_brt, load_car, load_track


def pure_pursuit(track, car, state):
    """The wheel angle that aims the car at a point ahead on the centreline."""
    line = track.centreline
    nearest = np.hypot(*(line - (state.x, state.y)).T).argmin()
    ahead_m = 0.8 + 0.2 * state.speed
    aim = line[(nearest + int(ahead_m / track.length_m * len(line))) % len(line)]
    east, north = aim - (state.x, state.y)
    left_m = north * math.cos(state.yaw) - east * math.sin(state.yaw)
    return math.atan2(2 * car.wheelbase_m * left_m, east**2 + north**2)


if __name__ == "__main__":
    track, car = load_track("circuit"), load_car("f1tenth")
    guard, simulator = Guard(compute_brt(track, car)), Simulator(track, car)
    while simulator.laps < 1:
        state = simulator.state
        speed, steer = guard.filter(state, 8.0, pure_pursuit(track, car, state))
        simulator.step(speed, steer)
    print(f"A lap of {simulator.time_s:.1f} s, never nearer than {simulator.clearance_m:.2f} m.")
