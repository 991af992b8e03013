"""`python -m benchmarks`: every figure of docs/evidence/performance.md. Needs an idle machine."""

import argparse
from pathlib import Path

from benchmarks import gym, objects, obstacles, real_time, recording, solver, step
from benchmarks.measure import Options, hardware

PARTS = {
    "step": step.run,
    "solver": solver.run,
    "references": solver.run_references,
    "obstacles": obstacles.run,
    "objects": objects.run,
    "gym": gym.run,
    "recording": recording.run,
    "real-time": real_time.run,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of outside data")
    parser.add_argument("--only", choices=PARTS, action="append", help="may be repeated")
    parser.add_argument("--minutes", type=float, default=10, help="of real-time (default: 10)")
    parser.add_argument("--baseline", type=Path, help="an older checkout, to time compute-brt in")
    arguments = parser.parse_args()
    if not (arguments.data / "tracks").is_dir():
        parser.error(f"{arguments.data} has no tracks folder. Set --data, or DUALGUARD_DATA.")
    if not arguments.minutes > 0:
        parser.error("--minutes must be more than 0.")
    if arguments.baseline and not (arguments.baseline / "offboard").is_dir():
        parser.error(f"{arguments.baseline} is not a checkout of DualGuard.")
    options = Options(arguments.data.resolve(), arguments.minutes, arguments.baseline)
    print(hardware())
    for name in arguments.only or PARTS:
        print(f"\n| {name} | Measured | Ratio |\n|---|---|---|")
        for row in PARTS[name](options):
            print(f"| {' | '.join(row)} |", flush=True)


main()
