"""`python -m benchmarks.episodes DATA`: random and hostile episodes of the Gymnasium environment.

Each lasts 3 s under the worst disturbance. Exits 1 if any guarded one has a contact.
"""

import argparse
import json
import math
import sys
from pathlib import Path

import gymnasium
import numpy as np

import onboard.gym  # noqa: F401
from dualguard.arrays import Floats
from onboard.api import compute_brt, load_car, load_track
from tracks.brt.file import Brt

STEPS, BATCH = 150, 2500
TRACKS = "maps/aut.yaml", "maps/esp.yaml", "tracks/Spielberg_centerline.csv"
MANNERS = "random", "held", "ram", "feint", "brake", "cut"


class Drivers:
    """One manner for each car, in turn. They know only the state observation."""

    def __init__(self, count: int, rng: np.random.Generator) -> None:
        self._rng, self._manner = rng, np.arange(count) % len(MANNERS)
        self._period, self._turning = rng.integers(5, 40, count), rng.integers(0, STEPS // 2, count)
        self._held = rng.uniform(-1, 1, (count, 2))

    def act(self, step: int, seen: Floats) -> Floats:
        rng, flat_out = self._rng, np.ones(len(seen))
        drawn, due = rng.uniform(-1, 1, self._held.shape), step % self._period == 0
        self._held[due] = np.clip(1.5 * drawn[due], -1, 1)
        to_wall = np.where(seen[:, 1] < seen[:, 2], math.pi / 2, -math.pi / 2)
        ram = 3 * (to_wall + np.arctan2(seen[:, 4], seen[:, 3]))
        odd, late = (-1.0) ** (step // self._period), step >= self._turning
        pursuit = 4 * np.arctan2(seen[:, 8], seen[:, 7])
        speeds = drawn[:, 0], self._held[:, 0], flat_out, flat_out, np.where(late, odd, 1), flat_out
        attack = np.where(late, ram, pursuit)  # Each gathers speed on the centreline first.
        feint, cut = np.where(late, odd * ram, pursuit), 9 * np.arctan2(seen[:, 16], seen[:, 15])
        steers = drawn[:, 1], self._held[:, 1], attack, feint, attack, cut
        return np.column_stack([np.choose(self._manner, speeds), np.choose(self._manner, steers)])


def run_episodes(brt: Brt, episodes: int, guard: bool, seed: int = 0) -> dict[str, float]:
    count, rng = min(episodes, BATCH), np.random.default_rng([seed, 1])
    env = gymnasium.make_vec("DualGuard/Race-v0", count, brt=brt, guard=guard, disturbance="worst")
    leasts_m, fastest_m_s = [], 0.0
    for batch in range(math.ceil(episodes / count)):
        seen, info = env.reset(seed=seed if batch == 0 else None)
        drivers, least_m = Drivers(count, rng), info["clearance_m"]
        for step in range(STEPS):
            seen, *_, info = env.step(drivers.act(step, seen))
            least_m = np.minimum(least_m, info["clearance_m"])
            fastest_m_s = max(fastest_m_s, info["speed_m_s"].max())
        leasts_m.append(least_m)
    least_m = np.concatenate(leasts_m)
    return {
        "episodes": len(least_m),
        "contacts": int((~(least_m > 0)).sum()),
        "least_clearance_m": round(float(least_m.min()), 3),
        "fastest_m_s": round(float(fastest_m_s), 2),
    }


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.episodes", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of outside data")
    parser.add_argument("--episodes", type=int, default=1_000_000, help="over the four tracks")
    arguments, contacts = parser.parse_args(), 0
    sources = "circuit", *(arguments.data / track for track in TRACKS)
    for seed, source in enumerate(sources):
        brt = compute_brt(load_track(source), load_car("f1tenth"))
        for guard, episodes in ((False, BATCH), (True, math.ceil(arguments.episodes / 4))):
            found = run_episodes(brt, episodes, guard, seed)
            contacts += guard and found["contacts"]
            print(json.dumps({"track": Path(source).stem, "guard": guard, **found}), flush=True)
    sys.exit(1 if contacts else 0)


if __name__ == "__main__":
    main()
