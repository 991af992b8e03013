"""Run each mutant of the safety code against its unit tests, and fail if one survives unexplained.

Run it by `make mutation`. No source file is written to: a mutant lives only in a forked process.
"""

import argparse
import gc
import os
import signal
import sys
import tempfile
from contextlib import suppress
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import msgspec
import pytest

from tests.mutation.mutants import mutants_of

HARMLESS = Path("tests/mutation/harmless.toml")
SURVIVORS = Path("out/mutation")
CPU_LIMIT_S = 10  # For a mutant that never ends. The slowest file's tests need about a second.

CAR, BRIDGE = "tests/dualguard/car", "tests/firmware_bridge"
ARDUINO = [f"{BRIDGE}/arduino/test_{name}.py" for name in ("link", "stop", "versions")]
VESC = [f"{BRIDGE}/vesc/test_{name}.py" for name in ("link", "handshake", "script", "battery")]
ROS = [f"{BRIDGE}/ros/test_link.py"]
TESTS = {
    "onboard/tick/supervisor.py": ["tests/onboard/tick/test_supervisor.py"],
    "onboard/tick/estimator.py": ["tests/onboard/tick/test_estimator.py"],
    "onboard/shakedown/ladder.py": ["tests/onboard/shakedown/test_ladder.py"],
    "dualguard/car/guard.py": [f"{CAR}/test_guard.py"],
    "dualguard/car/monitor.py": [f"{CAR}/test_monitor.py"],
    "dualguard/car/models/kinematic.py": [f"{CAR}/test_monitor.py"],
    "dualguard/car/models/dynamic_monitor.py": [f"{CAR}/test_dynamic_monitor.py"],
    "dualguard/car/safe_set/filter.py": [f"{CAR}/safe_set/test_filter.py"],
    "dualguard/car/speed_loop.py": [f"{CAR}/test_speed_loop.py"],
    "dualguard/car/stability.py": [f"{CAR}/test_stability.py"],
    "firmware_bridge/latch.py": [f"{BRIDGE}/test_latch.py", *ARDUINO, *ROS, *VESC],
    "firmware_bridge/arduino/link.py": ARDUINO,
    "firmware_bridge/vesc/link.py": VESC,
    "firmware_bridge/ros/link.py": ROS,
    "firmware_bridge/ros/gate.py": ROS,
}
ONLY_CLASS = {"dualguard/car/models/kinematic.py": "KinematicMonitor"}
# Tests that are slow, or need what not every machine has.
LEFT_OUT = ["simavr", "sequence_wraps", "outside_vesc", "written_from_the_manual"]
PYTEST = ["-qx", "--failed-first", "--assert=plain", "--tb=no", "--capture=no", "-m", "not long"]


def module_name(path: str) -> str:
    return path.removesuffix(".py").replace("/", ".")


def preload(path: str) -> None:
    """Import all that the tests need, except `path` and what depends on it."""
    for test in ["tests/conftest.py", *TESTS[path]]:
        import_module(module_name(test))
    packages = {marker.parent.name for marker in Path().glob("*/__init__.py")}
    ours = [name for name in sys.modules if name.partition(".")[0] in packages]
    for name in ours:
        del sys.modules[name]
    sys.modules[module_name(path)] = None  # Importing it now fails.
    for name in ours:
        with suppress(ImportError):
            import_module(name)
    del sys.modules[module_name(path)]
    gc.freeze()


def passes(path: str, source: str, scratch: str) -> bool:
    """Whether the tests of `path` pass with `source` in its place."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    try:
        signal.setitimer(signal.ITIMER_PROF, CPU_LIMIT_S)
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        name = module_name(path)
        module = sys.modules[name] = module_from_spec(spec_from_file_location(name, path))
        exec(compile(source, path, "exec"), vars(module))
        folders = ["-o", f"cache_dir={scratch}/cache", f"--basetemp={scratch}/tests"]
        chosen = ["-k", f"not ({' or '.join(LEFT_OUT)})", *TESTS[path]]
        os._exit(pytest.main([*PYTEST, *folders, *chosen]))
    finally:
        os._exit(1)


def check(path: str, harmless: dict[str, str], again: bool, scratch: str) -> bool:
    source, record = Path(path).read_text(), SURVIVORS / f"{module_name(path)}.txt"
    if missing := [test for test in TESTS[path] if not Path(test).exists()]:
        print(f"{path}: there is no {missing[0]}")
        return False
    preload(path)
    if not passes(path, source, scratch):
        print(f"{path}: its tests fail without any mutation, under NUMBA_DISABLE_JIT=1")
        return False
    mutants = [m for m in mutants_of(source) if m.name.startswith(ONLY_CLASS.get(path, ""))]
    if again and record.exists():
        wanted = set(record.read_text().splitlines()) - set(harmless)
        mutants, harmless = [m for m in mutants if m.name in wanted], {}
    alive = [mutant for mutant in mutants if passes(path, mutant.source, scratch)]
    record.write_text("".join(f"{mutant.name}\n" for mutant in alive))
    unexplained = [mutant for mutant in alive if mutant.name not in harmless]
    print(
        f"{path}: {len(mutants)} mutants, {len(mutants) - len(alive)} killed, "
        f"{len(alive) - len(unexplained)} harmless, {len(unexplained)} unexplained"
    )
    for mutant in unexplained:
        print(f"  line {mutant.line}: {mutant.name}")
    for name in sorted(set(harmless) - {mutant.name for mutant in alive}):
        print(f"  need no longer be in {HARMLESS}: {name}")
    return not unexplained


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help=f"by default all of: {' '.join(TESTS)}")
    parser.add_argument("--again", action="store_true", help="only the last run's unexplained ones")
    arguments = parser.parse_args()
    if unknown := set(arguments.files) - set(TESTS):
        parser.error(f"{unknown.pop()} is not one of: {' '.join(TESTS)}")
    os.environ.update(
        NUMBA_DISABLE_JIT="1",  # Or numba's cache would run the code as it was before.
        OPENBLAS_NUM_THREADS="1",  # Threads do not survive a fork.
        PYTEST_DISABLE_PLUGIN_AUTOLOAD="1",
        PATH="",  # Or the links' tests would start gcc for each mutant, to look for simavr.
    )
    sys.stdout.reconfigure(line_buffering=True)
    harmless = msgspec.toml.decode(HARMLESS.read_bytes(), type=dict[str, dict[str, str]])
    SURVIVORS.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        results = [
            check(path, harmless.get(path, {}), arguments.again, scratch)
            for path in arguments.files or TESTS
        ]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
