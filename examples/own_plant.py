"""A simulator of one's own, driven through the real tick: by a reckless driver, then the planner.

python examples/own_plant.py
"""

import math
from collections import deque

from onboard.api import SafeController, compute_brt, load_car, load_track

STEP_S = 0.01


class Plant:
    """A bicycle with the delay, lags, brake and understeer of a car file."""

    def __init__(self, car, pose):
        self.car, self.pose, self.speed, self.angle = car, pose, 0.0, 0.0
        self.on_the_way = deque([(0.0, 0.0)] * round(car.response.delay_s / STEP_S))

    def step(self, command):
        self.on_the_way.append(command)
        speed, steer = self.on_the_way.popleft()
        (x, y, yaw), response, chassis = self.pose, self.car.response, self.car.chassis
        lag_s = response.speed_lag_s if speed > self.speed else chassis.slowing_lag_s
        accel = min((speed - self.speed) / lag_s, self.car.grip.acceleration_m_s2)
        self.speed = max(0.0, self.speed + (accel if speed else -response.braking_m_s2) * STEP_S)
        self.angle += (steer - self.angle) * STEP_S / response.steer_lag_s
        understeer = chassis.front_slip_rad_per_m_s2 - chassis.rear_slip_rad_per_m_s2
        curvature = math.tan(self.angle) / (self.car.wheelbase_m + understeer * self.speed**2)
        step_m = self.speed * STEP_S
        self.pose = x + step_m * math.cos(yaw), y + step_m * math.sin(yaw), yaw + step_m * curvature


def lap(brt, demand):
    """The poses of one lap. A demand of None leaves the driving to the planner."""
    controller, plant, poses = SafeController(brt, cost="race"), Plant(brt.car, brt.track.start), []
    while controller.laps < 1 and not controller.stop_reason and len(poses) * STEP_S < 60:
        plant.step(controller.step(len(poses) * STEP_S, plant.pose, demand))
        poses.append(plant.pose)
    return poses, controller.stop_reason


if __name__ == "__main__":
    brt = compute_brt(load_track("circuit"), load_car("f1tenth"))
    for name, demand in (("Flat out and straight on", (8.0, 0.0)), ("The planner", None)):
        poses, stop_reason = lap(brt, demand)
        print(f"{name}: {stop_reason or 'a lap'} after {len(poses) * STEP_S:.1f} s.")
