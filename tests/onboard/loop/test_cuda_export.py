"""As much of a GPU as can be checked without one: the racing step, lowered for CUDA."""

import re

import jax
import numpy as np
import pytest

from dualguard.car.planner import jax as backend
from dualguard.wire.messages import Quit
from onboard.hil.campaign import worst_case_rig
from onboard.hil.choices import Sight, Traffic
from tests.scenes import circuit, drive_laps


def unfit_for_a_gpu(function, *arguments):
    """Calls that leave the device, 64-bit arrays and open shapes, in the module for CUDA."""
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    code = re.sub(r"loc\(.*|dense<[^>]*> : tensor<[^>]*i64>", "", text)  # Names, and dimensions.
    return set(re.findall(r"custom_call|callback|[io][nu]t?feed|[fi]64(?=>)|\?x", code))


@pytest.fixture
def x64():
    """As in a shell with JAX_ENABLE_X64=1. Without it, no array could be wider than 32 bits."""
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)


@pytest.mark.long
def test_the_racing_step_exports_for_cuda_and_keeps_its_shapes(x64, monkeypatch):
    update, signatures, gaps, tops, found = backend._update, [], set(), set(), []

    def spy(model, method, *rest):
        leaves, structure = jax.tree.flatten((model, rest))
        signatures.append((structure, method, tuple(map(jax.typeof, leaves))))
        gaps.add(int((model.gaps[:, 1] > 0).sum()))
        tops.add(float(model.constants.speed_max))
        if not found:

            def step(*leaves):
                model, rest = jax.tree.unflatten(structure, leaves)
                return update(model, method, *rest)

            found.append(unfit_for_a_gpu(step, *leaves))
        return update(model, method, *rest)

    def until_3_s(now):
        return [Quit()] * bool(now and now.t > 3)

    monkeypatch.setattr(backend, "_update", spy)
    rig = worst_case_rig(circuit(), 0, traffic=Traffic(boxes=6, sight=Sight.LIDAR))
    settings = {"cost": "race", "backend": "jax", "samples": 32, "scans": True, "pace": 0.8}
    drive_laps(circuit(), rig=rig, operator=until_3_s, speed_cap_m_s=5.0, **settings)
    assert found == [set()]
    assert len(gaps) > 1 and len(tops) > 1 and len(signatures) > 100
    assert len(set(signatures)) == 1


def test_the_export_would_show_a_wide_array_or_a_callback(x64):
    assert unfit_for_a_gpu(lambda x: x.astype(float).sum(), np.ones(3, "f4")) == {"f64"}
    assert unfit_for_a_gpu(lambda x: x.argmax(), np.ones(3, "f4")) == {"i64"}
    with pytest.raises((ValueError, NotImplementedError), match="lowering platform cuda|callback"):
        unfit_for_a_gpu(lambda x: jax.pure_callback(np.sin, x, x), np.ones(3, "f4"))
