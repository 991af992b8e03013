"""Run each mutant of the safety code against its unit tests, and fail if one survives unexplained.

Run it by `make mutation`. No source file is written to: a mutant lives only in a forked process.
"""

import argparse
import gc
import os
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import msgspec
import pytest

from tests.mutation.mutants import mutants_of

HARMLESS = sorted(Path("tests/mutation").glob("harmless*.toml"))
SURVIVORS = Path("out/mutation")
CPU_LIMIT_S = 10  # For a mutant that never ends. The slowest file's tests need about a second.

CAR, BRIDGE = "tests/dualguard/car", "tests/firmware_bridge"
PERCEPTION = "tests/dualguard/perception"
ARDUINO = [f"{BRIDGE}/arduino/test_{name}.py" for name in ("link", "stop", "versions", "reverse")]
VESC = [
    f"{BRIDGE}/vesc/test_{name}.py"
    for name in ("link", "handshake", "script", "battery", "readings")
]
ROS = [f"{BRIDGE}/ros/test_link.py"]
for link_tests in (ARDUINO, VESC, ROS):
    link_tests.append(f"{BRIDGE}/test_reverse.py")
TESTS = {
    "onboard/tick/supervisor.py": ["tests/onboard/tick/test_supervisor.py"],
    "onboard/tick/estimator.py": ["tests/onboard/tick/test_estimator.py"],
    "onboard/tick/timeline.py": ["tests/onboard/tick/test_timeline.py"],
    "onboard/shakedown/ladder.py": ["tests/onboard/shakedown/test_ladder.py"],
    "dualguard/car/guard.py": [f"{CAR}/test_guard.py"],
    "dualguard/car/monitor.py": [f"{CAR}/test_monitor.py"],
    "dualguard/car/models/kinematic.py": [f"{CAR}/test_monitor.py"],
    "dualguard/car/models/dynamic_monitor.py": [f"{CAR}/test_dynamic_monitor.py"],
    "dualguard/car/safe_set/filter.py": [f"{CAR}/safe_set/test_filter.py"],
    "dualguard/car/speed_loop.py": [f"{CAR}/test_speed_loop.py"],
    "dualguard/car/stability.py": [f"{CAR}/test_stability.py"],
    "dualguard/car/objects/scene.py": [f"{CAR}/objects/test_scene.py"],
    "dualguard/car/objects/backup.py": [f"{CAR}/objects/test_backup.py"],
    "dualguard/car/objects/guard.py": [f"{CAR}/objects/test_guard.py"],
    "dualguard/perception/sweep.py": [f"{PERCEPTION}/test_sweep.py"],
    "dualguard/perception/units.py": [f"{PERCEPTION}/test_units.py"],
    "dualguard/perception/timing.py": [f"{PERCEPTION}/test_timing.py"],
    "dualguard/perception/matching.py": [f"{PERCEPTION}/test_matching.py"],
    "dualguard/perception/returns.py": [f"{PERCEPTION}/test_returns.py"],
    "dualguard/perception/mask.py": [
        f"{PERCEPTION}/test_{name}.py" for name in ("mask", "picture")
    ],
    "dualguard/perception/blindness.py": [f"{PERCEPTION}/test_blindness.py"],
    "dualguard/perception/views.py": [
        f"{PERCEPTION}/test_{name}.py" for name in ("views", "standing")
    ],
    "dualguard/perception/standing.py": [f"{PERCEPTION}/test_standing.py"],
    "dualguard/perception/tracking.py": [f"{PERCEPTION}/test_tracking.py"],
    "dualguard/perception/lidar.py": [f"{PERCEPTION}/test_picture.py"],
    "dualguard/perception/bodies.py": [f"{PERCEPTION}/test_bodies.py"],
    "firmware_bridge/latch.py": [f"{BRIDGE}/test_latch.py", *ARDUINO, *ROS, *VESC],
    "firmware_bridge/arduino/link.py": ARDUINO,
    "firmware_bridge/vesc/link.py": VESC,
    "firmware_bridge/vesc/readings.py": VESC,
    "firmware_bridge/ros/link.py": ROS,
    "firmware_bridge/ros/gate.py": ROS,
}
ONLY_CLASS = {"dualguard/car/models/kinematic.py": "KinematicMonitor"}
# Tests that are slow, or need what not every machine has.
LEFT_OUT = ["simavr", "sequence_wraps", "outside_vesc", "written_from_the_manual"]
PYTEST = ["-qq", "--assert=plain", "--capture=no", "-p", "no:cacheprovider", "-m", "not long"]


def module_name(path: str) -> str:
    return path.removesuffix(".py").replace("/", ".")


def preload(path: str) -> None:
    """Import all that the tests need, except `path` and what depends on it."""
    for test in ["tests/conftest.py", "dualguard/cache/jax.py", *TESTS[path]]:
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


class Trials:
    """A plugin that forks for each mutant once pytest has started, and before it imports a test.

    A fork ends at its first failure. It starts with the tests that have killed most lately, and
    goes on with the quickest.
    """

    def __init__(self, work: Callable[["Trials"], bool], scratch: str) -> None:
        self._work, self._killer = work, Path(scratch, "killer")
        self._kills: dict[str, int] = {}
        self._durations = Path(scratch, "durations")  # From the last fork that passed.
        self._durations.write_text("{}")
        self._trials = 0

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection(self, session: pytest.Session) -> None:
        self._session = session
        pytest.exit("Each file has been tried.", 0 if self._work(self) else 1)

    def passes(self, path: str, source: str) -> bool:
        """Whether the tests of `path` pass with `source` in its place."""
        self._killer.write_text("")
        self._trials += 1
        if child := os.fork():
            status = os.waitpid(child, 0)[1]
            self._kills[self._killer.read_text()] = self._trials
            return status == 0
        try:
            signal.setitimer(signal.ITIMER_PROF, CPU_LIMIT_S)
            for stream in (sys.stdout, sys.stderr):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
            name = module_name(path)
            module = sys.modules[name] = module_from_spec(spec_from_file_location(name, path))
            exec(compile(source, path, "exec"), vars(module))
            tests = list(self._session.perform_collect(TESTS[path]))
            took_s = msgspec.json.decode(self._durations.read_bytes())
            tests.sort(key=lambda test: took_s.get(test.nodeid, 0))
            tests.sort(key=lambda test: -self._kills.get(test.nodeid, 0))
            for test, following in zip(tests, [*tests[1:], None], strict=True):
                began_s = time.process_time()
                test.ihook.pytest_runtest_protocol(item=test, nextitem=following)
                took_s[test.nodeid] = time.process_time() - began_s
            self._durations.write_bytes(msgspec.json.encode(took_s))
            os._exit(0)
        finally:
            os._exit(1)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, item: pytest.Item, call: pytest.CallInfo) -> None:
        if call.excinfo and not call.excinfo.errisinstance(pytest.skip.Exception):
            self._killer.write_text(item.nodeid)
            os._exit(1)

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            os._exit(1)


def check(path: str, harmless: dict[str, str], again: bool, trials: Trials) -> bool:
    source, record = Path(path).read_text(), SURVIVORS / f"{module_name(path)}.txt"
    if missing := [test for test in TESTS[path] if not Path(test).exists()]:
        print(f"{path}: there is no {missing[0]}")
        return False
    preload(path)
    if not trials.passes(path, source):
        print(f"{path}: its tests fail without any mutation, under NUMBA_DISABLE_JIT=1")
        return False
    mutants = [m for m in mutants_of(source) if m.name.startswith(ONLY_CLASS.get(path, ""))]
    if again and record.exists():
        wanted = set(record.read_text().splitlines()) - set(harmless)
        mutants, harmless = [m for m in mutants if m.name in wanted], {}
    alive = [mutant for mutant in mutants if trials.passes(path, mutant.source)]
    record.write_text("".join(f"{mutant.name}\n" for mutant in alive))
    unexplained = [mutant for mutant in alive if mutant.name not in harmless]
    print(
        f"{path}: {len(mutants)} mutants, {len(mutants) - len(alive)} killed, "
        f"{len(alive) - len(unexplained)} harmless, {len(unexplained)} unexplained"
    )
    for mutant in unexplained:
        print(f"  line {mutant.line}: {mutant.name}")
    for name in sorted(set(harmless) - {mutant.name for mutant in alive}):
        print(f"  need no longer be listed as harmless: {name}")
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
    harmless: dict[str, dict[str, str]] = {}
    for listed in HARMLESS:
        harmless |= msgspec.toml.decode(listed.read_bytes(), type=dict[str, dict[str, str]])
    SURVIVORS.mkdir(parents=True, exist_ok=True)

    def check_all(trials: Trials) -> bool:
        paths = arguments.files or TESTS
        results = [check(path, harmless.get(path, {}), arguments.again, trials) for path in paths]
        return all(results)

    with tempfile.TemporaryDirectory() as scratch:
        options = [f"--basetemp={scratch}/tests", "-k", f"not ({' or '.join(LEFT_OUT)})"]
        return pytest.main([*PYTEST, *options], [Trials(check_all, scratch)])


if __name__ == "__main__":
    sys.exit(main())
