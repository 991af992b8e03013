import subprocess
import sys
from dataclasses import replace

import jax
import numpy as np
import pytest

from dualguard import InputError
from onboard.api import Guard, safe_speed_function
from tests.onboard.tick.test_zones import DUST, SLOW
from tests.scenes import circuit, lab, speedway


def poses_about(brt, count=2000):
    """Near the centreline, on the lane and off it, and mostly facing along it."""
    random, line = np.random.default_rng(0), brt.track.centreline
    points = line[random.integers(len(line), size=count)] + random.normal(0, 0.4, (count, 2))
    yaws = brt.track.locate(points).heading_rad + random.normal(0, 0.6, count)
    return np.column_stack([points, yaws + 2 * np.pi * random.integers(-2, 3, count)])


@pytest.mark.parametrize("solved", [lab, circuit, lambda: speedway(DUST, SLOW)])
def test_it_gives_the_guards_safe_speed(solved):
    guard, poses = Guard(brt := solved()), poses_about(brt)
    expected = np.array([guard.safe_speed((*pose, 0.0)) for pose in poses])
    found = safe_speed_function(brt)(poses.reshape(4, -1, 3))
    assert (found.shape, found.dtype) == ((4, 500), np.float32)
    assert found.ravel() == pytest.approx(expected, abs=0.002)
    assert 0.1 < np.mean(expected > 0) < 0.9


def test_its_gradient_is_the_slope_of_the_tables_own_speeds():
    brt, poses = circuit(), poses_about(circuit())
    poses = poses[brt.safe_speeds(poses) > 0].astype(np.float32)
    steps = 1e-6 * np.eye(3)
    slopes = (brt.safe_speeds(poses[:, None] + steps) - brt.safe_speeds(poses)[:, None]) / 1e-6
    gradients = jax.jit(jax.vmap(jax.grad(safe_speed_function(brt))))(poses)
    # The slope jumps between cells, and float32 may put a pose in the next one.
    assert np.isclose(gradients, slopes, rtol=0.01, atol=0.02).mean() > 0.995
    assert np.median(abs(slopes[:, 2])) > 0.5


@pytest.mark.parametrize("solved", [lab, circuit])
def test_outside_the_safe_set_its_gradient_leads_back_in(solved):
    safe_speed, poses = safe_speed_function(brt := solved()), poses_about(brt)
    poses = poses[(brt.table.values(poses) > -0.05) & (brt.safe_speeds(poses) == 0)]
    assert len(poses) > 100 and not safe_speed(poses).any()
    gradient = jax.jit(jax.vmap(jax.grad(safe_speed)))
    for _ in range(40):
        uphill = np.array(gradient(poses))
        poses += 0.01 * uphill / (np.linalg.norm(uphill, axis=1, keepdims=True) + 1e-9)
    assert np.mean(brt.safe_speeds(poses) > 0) > 0.9


def test_off_the_grid_and_for_nan_it_is_0_with_a_gradient_of_0():
    safe_speed, start = safe_speed_function(circuit()), np.array(circuit().track.start)
    poses = [np.where(np.arange(3) == n, bad, start) for n in range(3) for bad in (np.nan, np.inf)]
    poses = np.array([*poses, *(start + far * np.eye(3)[n] for n in (0, 1) for far in (-99, 3e38))])
    speeds, gradients = jax.jit(jax.vmap(jax.value_and_grad(safe_speed)))(poses)
    assert safe_speed(start) > 1
    assert not (speeds.any() or gradients.any() or safe_speed(poses).any())


def test_a_map_far_from_its_zero_loses_only_what_the_poses_have_lost():
    brt, shift = circuit(), np.array([500_000.01, 5_000_000.2, 0])
    grid = replace(brt.table.grid, origin=tuple((brt.table.grid.origin + shift[:2]).tolist()))
    far = replace(brt, table=replace(brt.table, grid=grid))
    safe_speed, poses = safe_speed_function(far), poses_about(brt) + shift
    assert safe_speed(poses) == pytest.approx(far.safe_speeds(poses), abs=0.002)
    rounded = poses.astype(np.float32)
    assert jax.jit(safe_speed)(rounded) == pytest.approx(far.safe_speeds(rounded), abs=0.002)
    jax.config.update("jax_enable_x64", True)
    try:
        assert jax.jit(safe_speed)(poses) == pytest.approx(far.safe_speeds(poses), abs=0.002)
    finally:
        jax.config.update("jax_enable_x64", False)


def test_it_exports_for_cuda_in_32_bits_with_no_callback_and_the_table_as_an_argument():
    call = jax.jit(lambda safe_speed, poses: jax.vmap(jax.value_and_grad(safe_speed))(poses))
    poses = jax.ShapeDtypeStruct((1000, 3), np.float32)
    text = call.trace(safe_speed_function(circuit()), poses).lower(lowering_platforms=("cuda",))
    text = text.as_text()
    assert "gather" in text and "f64" not in text and "custom_call" not in text
    assert len(text) < 100_000


@pytest.mark.parametrize("poses", [np.zeros((5, 4)), 1.0, "abc", None, [[1, 2, 3], [1]], [1j] * 3])
def test_what_is_not_an_array_of_poses_is_refused(poses):
    with pytest.raises(InputError, match="Poses"):
        safe_speed_function(lab())(poses)


def test_a_brt_that_the_guard_refuses_is_refused():
    with pytest.raises(InputError, match="what load_brt returns"):
        safe_speed_function("lab.brt")
    with pytest.raises(InputError, match="not converged"):
        safe_speed_function(replace(lab(), converged=False))


def test_the_api_is_imported_without_jax():
    code = "import sys, onboard.api; print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
