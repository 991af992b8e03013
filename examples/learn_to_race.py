"""Learn a lap from nothing by an evolution strategy, with the guard and without it.

python examples/learn_to_race.py    # Writes learning.png and policy.npy.

onboard start --sim --car f1tenth --laps 2 --follow tcp://127.0.0.1:5560 &
python examples/learn_to_race.py drive

python examples/learn_to_race.py lidar    # Learns from ranges alone, and writes lidar_policy.npy.

onboard start --sim --car f1tenth --laps 2 --lidar hokuyo --follow tcp://127.0.0.1:5560 &
python examples/learn_to_race.py drive-lidar
"""

import sys

import gymnasium
import numpy as np
import zmq
from matplotlib.figure import Figure

import onboard.gym  # noqa: F401

CARS, GENERATIONS, STEPS = 256, 70, 200
LIDAR_GENERATIONS = 20  # Each takes five times as long.
# A step makes about 0.1 m. With no penalty, a policy goes flat out and lets the guard steer.
PENALTY_M = 0.08
SPREAD, RATE = 0.2, 0.3


def act(weights, seen):
    """A linear policy on the speed and on what lies to the left. Each car may have its own."""
    left = np.concatenate([seen[..., 1:2] - seen[..., 2:3], 2 * seen[..., 4::2]], axis=-1)
    features = np.concatenate(
        [np.ones_like(seen[..., :1]), seen[..., :1], left, abs(left)], axis=-1
    )
    return np.tanh((weights @ features[..., None])[..., 0])


def act_by_lidar(weights, seen):
    """A linear policy on the speed and on the room in eight sectors of 10° to each side."""
    room = np.sqrt(seen[..., 1:])  # Ray 54 points straight ahead.
    left, right = (
        side.reshape(*side.shape[:-1], 8, 4).mean(axis=-1)
        for side in (room[..., 55:87], room[..., 53:21:-1])
    )
    features = np.concatenate(
        [np.ones_like(seen[..., :1]), seen[..., :1], 2 * (left - right), left + right - 1], axis=-1
    )
    return np.tanh((weights @ features[..., None])[..., 0])


POLICIES = {"state": act, "lidar": act_by_lidar}


def learn(guard, generations, observation="state", penalty_m=0.0):
    """The policy and, for each generation, the lap time at its mean pace and its crashes.

    `penalty_m` is taken off the progress for each step in which the guard has to act.
    """
    env = gymnasium.make_vec("DualGuard/Race-v0", CARS, guard=guard, observation=observation)
    rng = np.random.default_rng(0)
    policy, history = np.zeros((2, 18)), []
    for generation in range(generations):
        noise = rng.standard_normal((CARS, *policy.shape))
        (seen, _), tried = env.reset(seed=generation), policy + SPREAD * noise
        progress_m, crashed = np.zeros(CARS), np.zeros(CARS, bool)
        guarded = np.zeros(CARS)
        for _ in range(STEPS):
            seen, reward, terminated, _, info = env.step(POLICIES[observation](tried, seen))
            progress_m += reward * ~crashed
            crashed |= terminated
            guarded += info["guarded"]
        ranks = (progress_m - penalty_m * guarded).argsort().argsort() / (CARS - 1) - 0.5
        policy += RATE * np.tensordot(ranks, noise, 1) / (CARS * SPREAD)
        pace_m_s = progress_m.mean() / (STEPS * env.period_s)
        history.append((env.brt.track.length_m / pace_m_s, crashed.sum()))
    return policy, np.array(history)


def drive(
    weights,
    demands_at="tcp://127.0.0.1:5560",
    states_at="tcp://127.0.0.1:5559",
    observation="state",
):
    env = gymnasium.make("DualGuard/Race-v0", observation=observation).unwrapped

    def demand(state):
        seen = env.observe(state if observation == "lidar" else state["ahead"])
        return env.demand(state["ahead"], POLICIES[observation](weights, seen))._asdict()

    demand({"ahead": (0, 0, 0, 0), "ranges": [0] * 109})  # Compiles, before driving.
    context = zmq.Context()
    demands, states = context.socket(zmq.PUB), context.socket(zmq.SUB)
    demands.bind(demands_at)
    states.conflate = True
    states.subscribe(b"")
    states.connect(states_at)
    while not (state := states.recv_json())["stop_reason"]:
        demands.send_json(demand(state))


def main(generations=GENERATIONS):
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    laps, crashes = figure.subplots(1, 2)
    for guard, name in ((False, "without the guard"), (True, "with the guard")):
        policy, history = learn(guard, generations)
        laps.plot(history[:, 0], ".-", label=name)
        crashes.plot(history[:, 1].cumsum(), ".-")
        print(
            f"Learning {name}: a lap of {history[-1, 0]:.2f} s, {history[:, 1].sum():.0f} crashes."
        )
    laps.set(xlabel="generation", ylabel="lap time at the mean pace, s", ylim=(10, 40))
    crashes.set(xlabel="generation", ylabel="crashes so far")
    laps.legend()
    figure.savefig("learning.png")
    np.save("policy.npy", policy)


def main_by_lidar(generations=LIDAR_GENERATIONS):
    policy, history = learn(True, generations, "lidar", PENALTY_M)
    print(f"Learning by lidar: a lap of {history[-1, 0]:.2f} s, {history[:, 1].sum():.0f} crashes.")
    np.save("lidar_policy.npy", policy)


if __name__ == "__main__":
    match sys.argv[1:]:
        case []:
            main()
        case ["lidar"]:
            main_by_lidar()
        case ["drive", *endpoints]:
            drive(np.load("policy.npy"), *endpoints)
        case ["drive-lidar", *endpoints]:
            drive(np.load("lidar_policy.npy"), *endpoints, observation="lidar")
        case _:
            sys.exit(__doc__)
