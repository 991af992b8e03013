import os
import signal
import subprocess
import sys
import warnings
from contextlib import suppress
from importlib import import_module
from io import StringIO
from pathlib import Path

import pytest
from hypothesis import settings

from dualguard.cache.store import cache_root
from dualguard.terminal import console

# The tests get a cache of their own, below. What is keyed on its content, they keep between runs.
CACHE = cache_root()
KEPT = "jax", "values"
os.environ.setdefault("NUMBA_CACHE_DIR", str(CACHE / "numba"))

# Where Python may not write beside the sources, each command would compile them again.
if sys.dont_write_bytecode and not sys.pycache_prefix:
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["PYTHONPYCACHEPREFIX"] = sys.pycache_prefix = str(CACHE / "tests" / "bytecode")
    sys.dont_write_bytecode = False

# The workers fill the cores, so NumPy's own threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of outside data: real tracks, maps, drives and episodes."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("DUALGUARD_DATA", default)).resolve()
    if not folder.is_dir():
        pytest.skip(f"no outside data at {folder}; set DUALGUARD_DATA")
    return folder


@pytest.fixture(scope="session")
def cases(data):
    """The folder of small inputs that were once misread."""
    if not (folder := data.parent / "cases").is_dir():
        pytest.skip(f"no folder {folder} beside the outside data")
    return folder


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    from dualguard.cache.jax import keep_compiled_code

    folder = tmp_path_factory.mktemp("cache")
    for name in KEPT:
        with suppress(OSError):
            (kept := CACHE / "tests" / name).mkdir(parents=True, exist_ok=True)
            (folder / name).symlink_to(kept.resolve())
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DUALGUARD_CACHE", str(folder))
        keep_compiled_code()
        yield


@pytest.fixture
def monkeypatch(monkeypatch):
    """A table that patched code has solved must not be kept for other tests."""
    from tests.kept import PATCHING

    monkeypatch.setenv(PATCHING, "1")
    return monkeypatch


@pytest.fixture
def cli(tmp_path):
    """Run `offboard ...` or `onboard ...` as a user would, in the test's own folder."""

    def run(*words, stdin=""):
        command = [sys.executable, "-m", *map(str, words)]
        return subprocess.run(
            command, cwd=tmp_path, input=stdin, capture_output=True, text=True, timeout=600
        )

    return run


@pytest.fixture
def cli_here(tmp_path, monkeypatch):
    """As `cli`, but in this process, which saves a second or two of imports and loading."""

    def run(package, *words, stdin=""):
        app, status = import_module(f"{package}.cli").app, 0
        with monkeypatch.context() as patch, warnings.catch_warnings():
            warnings.showwarning = lambda message, *where: print(message, file=sys.stderr)
            for unseen_by_users in (DeprecationWarning, ResourceWarning):
                warnings.simplefilter("ignore", unseen_by_users)
            patch.chdir(tmp_path)
            patch.setattr(sys, "argv", [package, *map(str, words)])
            patch.setattr(sys, "stdin", StringIO(stdin))
            patch.setattr(sys, "stdout", stdout := StringIO())
            patch.setattr(sys, "stderr", stderr := StringIO())
            try:
                console.run(app, package)
            except SystemExit as ended:
                status = ended.code
        return subprocess.CompletedProcess(words, status, stdout.getvalue(), stderr.getvalue())

    return run


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI has everything installed, so a skip there means that a check silently did not run."""
    report = yield
    if report.skipped and os.environ.get("DUALGUARD_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skips are not allowed here: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def lab_brt(tmp_path_factory):
    """The bundled track's BRT file."""
    from tests.scenes import lab
    from tracks.brt.file import save_brt

    path = tmp_path_factory.mktemp("brt") / "lab.brt"
    save_brt(path, lab())
    return path


@pytest.fixture
def spawn(tmp_path):
    """Start a command as `cli` would. Whatever still runs when the test ends is killed."""
    started = []

    def start(*words):
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        command = [sys.executable, "-m", *map(str, words)]
        started.append(subprocess.Popen(command, cwd=tmp_path, text=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()
