"""Hidden cars, and the calibration routine driving them in simulated time."""

import cmath
import math
from collections import deque
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from benchmarks.outside import record_routine
from calibration.fit.calibrate import calibrate
from calibration.logs.recording import PoseMeasurement, Sent
from calibration.routine.area import Area
from calibration.routine.script import Routine
from dualguard.car.actuation import Actuation, BridgeSettings, VescSettings
from dualguard.car.record import (
    Body,
    Car,
    Chassis,
    Grip,
    Limits,
    Marker,
    Response,
    SteeringCurve,
    ThrottleCurve,
)
from dualguard.sim.physics import STEP_S
from dualguard.sim.plant import Plant, TrueState, varied
from onboard.hil.rig import DirectRig
from onboard.hil.world import RigSettings

AREA = Area(1.0, -3.0, 5.0, 1.0)
POSE_LATENCY_STEPS = 10  # The part of the delay that lies between the car and the host.
HIDDEN = {
    "bundled": Car(),
    "reversed": Car(
        limits=Limits(steer_max_rad=0.36),
        response=Response(delay_s=0.14),
        marker=Marker(0.12, 0.03, 2.5),
        steering=SteeringCurve((-1.0, 0.0, 1.0), (0.46, 0.04, -0.36)),
        throttle=ThrottleCurve((0.2, 0.8), (0.0, 2.2)),
    ),
    "hot": Car(
        limits=Limits(steer_max_rad=0.4),
        response=Response(delay_s=0.14, steer_lag_s=0.05, speed_lag_s=0.8, braking_m_s2=3.0),
        marker=Marker(0.2, -0.04, -1.2),
        steering=SteeringCurve((-1.0, 0.0, 1.0), (-0.5, -0.06, 0.4)),
        throttle=ThrottleCurve((0.05, 1.0), (0.0, 15.0)),
    ),
}


class Run(NamedTuple):
    routine: Routine
    events: list
    states: list
    least_room_m: float  # From any corner of the true body to the area's edge.


def run_routine(
    hidden,
    area=AREA,
    seed=0,
    start=0j,
    tamper=lambda measurement: measurement,
    base=None,
    graded_brake=False,
    reverses=False,
):
    """`tamper` may change a pose on its way to the host, or return None to lose it."""
    random = np.random.default_rng(seed)
    place = area.middle + start
    state = TrueState(place.real, place.imag, random.uniform(-math.pi, math.pi))
    plant = Plant(hidden, state, hidden.response.delay_s - POSE_LATENCY_STEPS * STEP_S)
    on_the_way = deque([state] * POSE_LATENCY_STEPS)
    noise = np.array([hidden.marker.noise_m, hidden.marker.noise_m, hidden.marker.noise_rad])

    def sight(time_s, state):
        x, y, yaw = (hidden.marker.from_axle(*state[:3]) + noise * random.normal(size=3)).tolist()
        return PoseMeasurement(time_s, x, y, math.remainder(yaw, math.tau))

    routine = Routine(area, base or Car(), sight(0.0, state), graded_brake, reverses=reverses)
    events, states, arrived, actuation, step = [], [], [], Actuation(), 0
    while not routine.done:
        step += 1
        on_the_way.append(plant.step(actuation))
        seen = on_the_way.popleft()
        if step % 5 == 0 and (measurement := tamper(sight(step * STEP_S, seen))):
            arrived.append(measurement)
        if step % 10 == 0:
            actuation = routine.step(step * STEP_S, arrived)
            events += [*arrived, Sent(step * STEP_S, actuation)]
            states.append(plant.state)
            arrived = []
    return Run(routine, events, states, min(room_m(area, hidden.body, each) for each in states))


def room_m(area, body, state):
    corners = [
        complex(state.x, state.y) + complex(ahead, side) * cmath.exp(1j * state.yaw)
        for ahead in (body.front_m, -body.rear_overhang_m)
        for side in (body.width_m / 2, -body.width_m / 2)
    ]
    return min(
        min(c.real - area.x0, area.x1 - c.real, c.imag - area.y0, area.y1 - c.imag) for c in corners
    )


def random_sliding_car(seed):
    """Odd seeds have a VESC, whose gains are not those of the base file."""
    draw = np.random.default_rng(seed).uniform
    wheelbase_m, speed_m_s, peak_m_s2 = draw(0.2, 0.33), round(draw(2.0, 5.0), 1), draw(5.0, 11.0)
    rear_slip = draw(0.07, 0.14) / peak_m_s2
    left_rad, right_rad = draw(0.33, 0.42), draw(0.33, 0.42)
    steering = SteeringCurve((-1.0, 0.0, 1.0), (-right_rad, draw(-0.03, 0.03), left_rad))
    link = BridgeSettings()
    if seed % 2:
        link = VescSettings(draw(3800, 5500), 0.0, draw(-0.9, -0.8), draw(0.48, 0.52))
        steering = SteeringCurve(angle_rad=(-0.44, 0.44))
    elif seed % 4:
        steering = replace(steering, angle_rad=steering.angle_rad[::-1])
    car = Car(
        name=f"random{seed}",
        wheelbase_m=wheelbase_m,
        body=Body(1.6 * wheelbase_m, 0.85 * wheelbase_m, 0.3 * wheelbase_m),
        limits=Limits(speed_max_m_s=speed_m_s, steer_max_rad=0.33, disturbance_m_s=0.02),
        response=Response(draw(0.04, 0.1), draw(0.02, 0.1), draw(0.25, 0.9), draw(2.5, 4.5)),
        marker=Marker(draw(0.0, wheelbase_m), draw(-0.04, 0.04), draw(-math.pi, math.pi)),
        steering=steering,
        throttle=ThrottleCurve((draw(0.05, 0.2), 1.0), (0.0, draw(2.0, 3.0) * speed_m_s)),
        link=link,
        grip=Grip(0.8 * peak_m_s2, speed_m_s, draw(0.4, 0.7) * peak_m_s2),
        chassis=Chassis(
            front_slip_rad_per_m_s2=draw(1.05, 1.6) * rear_slip,
            rear_slip_rad_per_m_s2=rear_slip,
            peak_m_s2=peak_m_s2,
            centre_share=draw(0.44, 0.56),
            height_m=draw(0.1, 0.22) * wheelbase_m,
            inertia_share=draw(0.5, 1.0),
            steer_rate_rad_s=draw(2.5, 8.0),
            motor_lag_s=draw(0.0, 0.08),
            slowing_lag_s=draw(0.2, 0.6) if seed % 2 else draw(0.6, 2.5),
            coasting_m_s2=draw(0.3, 1.0),
            turn_drag_m_s2=draw(0.0, 2.5),
            slip_drag=1.0,
        ),
    )
    return varied(car, mass=draw(0.85, 1.2), grip=1.0)


def base_of(hidden):
    """All that a user knows: the kind of link, the sizes, and the speed that they want."""
    speed_m_s = hidden.limits.speed_max_m_s
    return Car(
        name=hidden.name,
        wheelbase_m=hidden.wheelbase_m,
        body=hidden.body,
        limits=Limits(speed_max_m_s=speed_m_s, steer_max_rad=0.41),
        throttle=ThrottleCurve((0.1, 1.0), (0.0, 1.6 * speed_m_s)),
        link=type(hidden.link)(),
    )


def square(side_m):
    return Area(-side_m / 2, -side_m / 2, side_m / 2, side_m / 2)


def calibrated_sliding_car(hidden, side_m=10.0, seed=0):
    """The car file that the routine and the fit give for a simulated car."""
    base, rig = base_of(hidden), DirectRig(RigSettings(hidden, (0.0, 0.0, 0.0), seed=seed))
    result = calibrate([record_routine(rig, square(side_m), base)], base, hold_out=False)
    assert not result.lacking, result.lacking
    return result.car
