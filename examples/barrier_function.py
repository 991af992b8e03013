"""A driver with a control barrier function, h = safe speed - speed. Run it, and then compare it:

onboard start --sim --car f1tenth --lockstep --follow tcp://127.0.0.1:5560 &
python examples/barrier_function.py
offboard study race --driver examples/barrier_function.py --samples 250 --seeds 3
"""

import os
import sys

import jax
import jax.numpy as jnp
import zmq

from onboard.api import compute_brt, load_brt, load_car, load_track, safe_speed_function

DECAY_HZ, SPARE_M_S, CRAWL_M_S, GRIP_SHARE = 4.0, 0.3, 0.7, 0.9


def controller(brt):
    """Of the commands with dh/dt >= -DECAY_HZ * h, the nearest to pure pursuit at full throttle."""
    car, safe_speed, line = brt.car, safe_speed_function(brt), jnp.array(brt.track.centreline)
    grip = car.grip or sys.exit("This driver needs a car file with [grip].")
    understeer = car.chassis.front_slip_rad_per_m_s2 - car.chassis.rear_slip_rad_per_m_s2
    lock = jnp.tan(car.limits.steer_max_rad) / car.wheelbase_m
    turn, pedal = jnp.mgrid[-1:1:41j, -1:1:21j].reshape(2, -1)  # Commands within the grip ellipse.
    accel = pedal * jnp.sqrt(1 - turn**2) * GRIP_SHARE * car.response.braking_m_s2

    def control(x, y, yaw, speed):
        nearest = jnp.hypot(line[:, 0] - x, line[:, 1] - y).argmin()
        aim = nearest + ((0.8 + 0.3 * speed) / brt.track.length_m * len(line)).astype(int)
        east, north = line[aim % len(line)] - jnp.array([x, y])
        pursuit = 2 * (north * jnp.cos(yaw) - east * jnp.sin(yaw)) / (east**2 + north**2)
        tightest = jnp.minimum(GRIP_SHARE * grip.cornering_m_s2 / speed**2, lock)

        safe, (by_x, by_y, by_yaw) = jax.value_and_grad(safe_speed)(jnp.array([x, y, yaw]))
        rise = speed * (by_x * jnp.cos(yaw) + by_y * jnp.sin(yaw) + by_yaw * turn * tightest)
        breach = jnp.maximum(accel - rise - DECAY_HZ * (safe - speed - SPARE_M_S), 0)
        best = jnp.argmin(100 * breach + (turn - pursuit / tightest) ** 2 + (1 - pedal) ** 2 / 10)

        demand = jnp.maximum(speed + accel[best] * car.response.speed_lag_s, CRAWL_M_S)
        return demand, jnp.arctan(turn[best] * tightest * (car.wheelbase_m + understeer * speed**2))

    return jax.jit(control)


if __name__ == "__main__":
    path = os.environ.get("DUALGUARD_BRT")  # A study names the BRT of its track and car.
    brt = load_brt(path) if path else compute_brt(load_track("circuit"), load_car("f1tenth"))
    demands_at, states_at = sys.argv[1:] or ["tcp://127.0.0.1:5560", "tcp://127.0.0.1:5559"]
    control, context = controller(brt), zmq.Context()
    demands, states = context.socket(zmq.PUB), context.socket(zmq.SUB)
    demands.bind(demands_at)
    states.conflate = True
    states.subscribe(b"")
    states.connect(states_at)
    while not (state := states.recv_json())["stop_reason"]:
        speed, steer = control(**state["ahead"])
        demands.send_json({"speed": float(speed), "steer": float(steer)})
