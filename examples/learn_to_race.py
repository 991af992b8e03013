"""Learn a lap from nothing by an evolution strategy, with the guard and without it.

python examples/learn_to_race.py    # Writes learning.png and policy.npy.

onboard start --sim --car f1tenth --laps 2 --follow tcp://127.0.0.1:5560 &
python examples/learn_to_race.py drive
"""

import sys

import gymnasium
import numpy as np
import zmq
from matplotlib.figure import Figure

import onboard.gym  # noqa: F401

CARS, GENERATIONS, STEPS = 256, 70, 200
SPREAD, RATE = 0.2, 0.3


def act(weights, seen):
    """A linear policy on the speed and on what lies to the left. Each car may have its own."""
    left = np.concatenate([seen[..., 1:2] - seen[..., 2:3], 2 * seen[..., 4::2]], axis=-1)
    features = np.concatenate(
        [np.ones_like(seen[..., :1]), seen[..., :1], left, abs(left)], axis=-1
    )
    return np.tanh((weights @ features[..., None])[..., 0])


def learn(guard, generations):
    """The policy and, for each generation, the lap time at its mean pace and its crashes."""
    env, rng = gymnasium.make_vec("DualGuard/Race-v0", CARS, guard=guard), np.random.default_rng(0)
    policy, history = np.zeros((2, 18)), []
    for generation in range(generations):
        noise = rng.standard_normal((CARS, *policy.shape))
        (seen, _), tried = env.reset(seed=generation), policy + SPREAD * noise
        progress_m, crashed = np.zeros(CARS), np.zeros(CARS, bool)
        for _ in range(STEPS):
            seen, reward, terminated, _, _ = env.step(act(tried, seen))
            progress_m += reward * ~crashed
            crashed |= terminated
        ranks = progress_m.argsort().argsort() / (CARS - 1) - 0.5
        policy += RATE * np.tensordot(ranks, noise, 1) / (CARS * SPREAD)
        pace_m_s = progress_m.mean() / (STEPS * env.period_s)
        history.append((env.brt.track.length_m / pace_m_s, crashed.sum()))
    return policy, np.array(history)


def drive(weights, demands_at="tcp://127.0.0.1:5560", states_at="tcp://127.0.0.1:5559"):
    env, context = gymnasium.make("DualGuard/Race-v0").unwrapped, zmq.Context()
    env.demand((0, 0, 0, 0), act(weights, env.observe((0, 0, 0, 0))))  # Compiles, before driving.
    demands, states = context.socket(zmq.PUB), context.socket(zmq.SUB)
    demands.bind(demands_at)
    states.conflate = True
    states.subscribe(b"")
    states.connect(states_at)
    while not (state := states.recv_json())["stop_reason"]:
        action = act(weights, env.observe(state["ahead"]))
        demands.send_json(env.demand(state["ahead"], action)._asdict())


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


if __name__ == "__main__":
    drive(np.load("policy.npy"), *sys.argv[2:]) if sys.argv[1:2] == ["drive"] else main()
