"""Compiled code is never stale, and a bad cache costs only time."""

import ast
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from dualguard.cache import sources, store
from dualguard.cache.store import Store
from dualguard.files.writing import cache_folder

ROOT = Path(__file__).parents[2]
NJIT = "from dualguard.cache.kernels import njit\n"
# Under the name of one of the project's packages, since only those are followed.
FILES = {
    "__init__": "",
    "constants": "GRIP = 8.0\n",
    "record": "import collections\nCar = collections.namedtuple('Car', 'speed mass')\n",
    "limits": NJIT
    + "from calibration import (\n    constants,  # (m/s²)\n)\n"
    + "@njit(cache=True)\ndef braking():\n    return constants.GRIP / 2\n",
    "stop": NJIT
    + "from calibration.limits import braking\n"
    + "@njit(cache=True, fastmath={'nsz', 'arcp', 'contract'})\n"
    + "def time_s(car):\n    return car.speed / braking()\n",
}
SCRIPT = """
from calibration.record import Car
from calibration.stop import time_s
print(time_s(Car(speed=8.0, mass=4.0)), "loaded" if time_s.stats.cache_hits else "compiled")
"""


def run(checkout, script=SCRIPT):
    cache = {"DUALGUARD_CACHE": str(checkout.parent / "cache"), "NUMBA_CACHE_DIR": ""}
    done = subprocess.run(
        [sys.executable, "-B", "-c", script],
        cwd=checkout,
        env=os.environ | cache | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


def edit(checkout, name, old, new):
    path = checkout / "calibration" / f"{name}.py"
    path.write_text(path.read_text().replace(old, new))


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    package = tmp_path_factory.mktemp("compiled") / "checkout" / "calibration"
    package.mkdir(parents=True)
    for name, text in FILES.items():
        (package / f"{name}.py").write_text(text)
    assert run(package.parent) == "2.0 compiled"
    return package.parents[1]


@pytest.fixture
def checkout(compiled, tmp_path):
    """A copy of a small program, beside a cache in which its kernels are."""
    return shutil.copytree(compiled, tmp_path / "copy", copy_function=shutil.copy) / "checkout"


def test_a_kernel_sees_a_change_in_a_function_that_it_calls_from_another_file(checkout):
    edit(checkout, "limits", "/ 2", "/ 4")
    assert run(checkout) == "4.0 compiled"


@pytest.mark.long
@pytest.mark.parametrize(
    ("change", "result"),
    [(("constants", "8.0", "2.0"), 8.0), (("record", "speed mass", "mass speed"), 2.0)],
)
def test_a_kernel_sees_a_change_in_a_constant_or_in_an_arguments_fields(checkout, change, result):
    edit(checkout, *change)
    assert run(checkout) == f"{result} compiled"


def test_another_checkout_with_an_unrelated_change_compiles_nothing_and_is_tidied(checkout):
    (checkout / "calibration" / "unrelated.py").write_text("GRIP = 1.0\n")
    old = checkout / "calibration" / "__pycache__" / "stop.time_s-3.py311.nbi"
    old.parent.mkdir()
    old.touch()
    assert run(checkout) == "2.0 loaded"
    assert not old.exists()


@pytest.mark.long
def test_an_upgrade_under_a_running_program_does_not_file_old_code_as_new(checkout):
    upgrade = """
import dualguard, calibration.constants, numba, pathlib
pathlib.Path(calibration.constants.__file__).write_text("GRIP = 2.0")
"""
    assert run(checkout, upgrade + SCRIPT) == "2.0 compiled"
    assert run(checkout) == "8.0 compiled"


@pytest.mark.long
def test_another_numba_compiles_again(checkout):
    assert run(checkout, "import numba; numba.__version__ += '.1'" + SCRIPT) == "2.0 compiled"


@pytest.mark.long
def test_a_users_own_kernels_are_cached_as_numba_does_it(checkout):
    (checkout / "own.py").write_text("import numba\n@numba.njit(cache=True)\ndef one(): return 1\n")
    run(checkout, SCRIPT + "import own; own.one()")
    assert list(checkout.glob("__pycache__/own.one-*.nbi"))


@pytest.mark.long
def test_jax_replaces_a_damaged_entry_and_does_without_a_folder(checkout):
    script = """
import jax
from dualguard.cache.jax import keep_compiled_code
keep_compiled_code()
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
print(jax.jit(lambda x: 2 * x)(2.0), "/jax/compilation_cache/cache_hits" in events)
"""
    folder = checkout.parent / "cache" / "jax"
    assert run(checkout, script) == "4.0 False"
    for path in folder.iterdir():
        flip_a_bit(path)
    assert [run(checkout, script), run(checkout, script)] == ["4.0 False", "4.0 True"]
    shutil.rmtree(folder)
    folder.touch()
    assert run(checkout, script) == "4.0 False"


def test_every_import_that_python_would_run_is_followed():
    for path in (path for name in sources.PACKAGES for path in (ROOT / name).rglob("*.py")):
        names = set()
        for statement in ast.parse(path.read_text()).body:
            if isinstance(statement, ast.Import):
                names |= {alias.name for alias in statement.names}
            elif isinstance(statement, ast.ImportFrom):
                names |= {
                    statement.module,
                    *(f"{statement.module}.{a.name}" for a in statement.names),
                }
        ours = {name for name in names if (ROOT / f"{name.replace('.', '/')}.py").exists()}
        assert ours <= set(sources._read(path, 0.0)[1]), path


@pytest.mark.parametrize(
    "damage",
    [
        flip_a_bit,
        lambda path: path.write_bytes(path.read_bytes()[:-1]),
        lambda path: path.write_bytes(b""),
        lambda path: shutil.copy(path.with_name("other"), path),
    ],
)
def test_a_damaged_entry_is_absent_until_it_is_written_again(tmp_path, damage):
    entries = Store(tmp_path)
    entries.put("kernel", b"code\n" * 99)
    entries.put("other", b"other code")
    damage(tmp_path / "kernel")
    assert entries.get("kernel") is None
    entries.put("kernel", b"code\n")
    assert entries.get("kernel") == b"code\n"


def test_a_folder_that_cannot_be_written_holds_nothing(tmp_path):
    (tmp_path / "file").touch()
    entries = Store(tmp_path / "file" / "cache")
    entries.put("kernel", b"code")
    assert entries.get("kernel") is None


@pytest.mark.parametrize(("age_days", "capacity_bytes"), [(40, 1e9), (1, 1500)])
def test_entries_are_cleared_away_by_their_last_use(
    tmp_path, monkeypatch, age_days, capacity_bytes
):
    earlier = Store(tmp_path)
    for name in ("used", "unused"):
        earlier.put(name, bytes(1000))
        os.utime(tmp_path / name, (0, time.time() - age_days * 86400))
    monkeypatch.setattr(store, "CAPACITY_BYTES", capacity_bytes)
    Store(tmp_path).get("used")
    Store(tmp_path).put("new", b"")
    assert {path.name for path in tmp_path.iterdir()} == {"used", "new"}


def test_other_results_go_to_a_temporary_folder_if_the_cache_is_unwritable(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("DUALGUARD_CACHE", str(tmp_path / "file"))
    assert (cache_folder("brt") / "lab.brt").write_text("solved")


def test_compiling_is_announced_and_loading_is_not(checkout):
    script = "from dualguard.cache.watch import watching\nwith watching(print):\n    exec({!r})"
    assert run(checkout, script.format(SCRIPT)) == "2.0 loaded"
    edit(checkout, "limits", "/ 2", "/ 4")
    assert run(checkout, script.format(SCRIPT)).split()[:4] == ["True", "True", "False", "False"]
