"""A GPU plugin is faked by a package that JAX finds, as it finds the real ones."""

import pytest

from dualguard import InputError
from dualguard.wire.messages import Settings
from onboard.loop.gpu import choose_backend
from onboard.run.preflight import check_backend
from tests.scenes import lab


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    def install(code):
        (tmp_path / "jax_plugins").mkdir()
        (tmp_path / "jax_plugins/fake_gpu.py").write_text(code)
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")

    return install


@pytest.mark.long
@pytest.mark.parametrize("wanted", ["auto", "jax"])
def test_a_gpu_that_aborts_the_process_gives_way_to_cpu_with_a_message(wanted, plugin, lab_brt):
    plugin("import os, sys\nprint('no kernel image', file=sys.stderr, flush=True)\nos._exit(134)\n")
    backend, note = choose_backend(lab_brt, Settings(lab().car, backend=wanted, samples=16))
    assert (backend, "no kernel image" in note) == ("cpu", True)


@pytest.mark.long
def test_a_gpu_that_aborts_fails_the_check_and_refuses_an_own_cost(plugin, lab_brt):
    plugin("import os\nos._exit(134)\n")
    found = check_backend(lab_brt, lab(), Settings(lab().car, backend="jax", samples=16))
    assert (found.verdict, "exit status 134" in found.found) == ("FAIL", True)
    with pytest.raises(InputError, match="JAX_PLATFORMS=cpu"):
        choose_backend(lab_brt, Settings(lab().car, own_cost="cost.py", samples=16))


WRONG_ARITHMETIC = """
import jax.numpy as jnp

def initialize(): pass

right = jnp.matmul
jnp.matmul = lambda *factors, **how: 0.5 * right(*factors, **how)
"""


@pytest.mark.long
def test_a_gpu_whose_plans_are_wrong_is_not_used(plugin, lab_brt):
    plugin(WRONG_ARITHMETIC)
    backend, note = choose_backend(lab_brt, Settings(lab().car, backend="jax", samples=16))
    assert (backend, "DISAGREE" in note) == ("cpu", True)


FAILING_COMPILER = """
from jax._src import compiler

def refuse(*arguments, **keywords):
    raise RuntimeError("INTERNAL: no kernel image\\nfor this device")

def initialize():
    compiler.compile_or_get_cached = refuse
"""


def test_a_step_that_raises_is_explained_by_its_error(plugin, lab_brt):
    plugin(FAILING_COMPILER)
    backend, note = choose_backend(lab_brt, Settings(lab().car, backend="jax", samples=16))
    assert backend == "cpu"
    assert "(RuntimeError: INTERNAL: no kernel image for this device)" in note


@pytest.mark.parametrize("x64", [pytest.param("0", marks=pytest.mark.long), "1"])
def test_a_jax_that_works_is_timed_and_kept_when_asked_for(x64, plugin, lab_brt, monkeypatch):
    monkeypatch.setenv("JAX_ENABLE_X64", x64)
    plugin("def initialize(): pass\n")
    backend, note = choose_backend(lab_brt, Settings(lab().car, backend="jax", samples=16))
    assert backend == "jax"
    assert all(part in note for part in ("ms on cpu", "ms on jax", "cpu: cpu", "plans agree"))


@pytest.mark.long
def test_the_probe_ignores_scripts_in_the_working_folder(plugin, lab_brt, tmp_path, monkeypatch):
    plugin("def initialize(): pass\n")
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/statistics.py").write_text("raise SystemExit('a script of the lab')")
    monkeypatch.chdir(tmp_path / "lab")
    assert choose_backend(lab_brt, Settings(lab().car, backend="jax", samples=16)).backend == "jax"
