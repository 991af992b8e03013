"""A GPU plugin is faked by a package that JAX finds, as it finds the real ones."""

import pytest

from dualguard.wire.messages import Settings
from onboard.loop.gpu import choose_backend
from tests.scenes import lab


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    def install(code):
        (tmp_path / "jax_plugins").mkdir()
        (tmp_path / "jax_plugins/fake_gpu.py").write_text(code)
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")

    return install


@pytest.mark.parametrize("wanted", ["auto", "jax"])
def test_a_gpu_that_aborts_the_process_gives_way_to_cpu_with_a_message(wanted, plugin, lab_brt):
    plugin("import os, sys\nprint('no kernel image', file=sys.stderr, flush=True)\nos._exit(134)\n")
    backend, note = choose_backend(lab_brt, Settings(lab().car, backend=wanted, samples=16))
    assert (backend, "no kernel image" in note) == ("cpu", True)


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
    assert (backend, "ms on jax" in note) == ("jax", True)


@pytest.mark.long
def test_the_probe_ignores_scripts_in_the_working_folder(plugin, lab_brt, tmp_path, monkeypatch):
    plugin("def initialize(): pass\n")
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/statistics.py").write_text("raise SystemExit('a script of the lab')")
    monkeypatch.chdir(tmp_path / "lab")
    assert choose_backend(lab_brt, Settings(lab().car, backend="jax", samples=16)).backend == "jax"
