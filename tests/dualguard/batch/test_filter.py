"""The batch's tuned guard, against the loop's plain one."""

import numpy as np
import pytest

from dualguard.batch.kernels import guard_all
from dualguard.car.guard import guard
from dualguard.car.models import model_of
from dualguard.car.safe_set.filter import Reserve, least_value
from tests.scenes import circuit, lab

COUNT = 4000


@pytest.mark.parametrize("scene", [circuit, lab])
def test_a_batch_is_guarded_as_the_loop_is(scene):
    brt, rng = scene(), np.random.default_rng(0)
    rough = brt.table.copy()  # Where a table is flat, rounding alone would choose the command.
    rough.units[:] += rng.integers(-9, 10, rough.units.shape, np.int16)
    table, car = rough.compiled, model_of(brt.car).limits
    places = rng.choice(brt.track.centreline, COUNT) + rng.normal(0, 0.3, (COUNT, 2))
    yaws = brt.track.locate(places).heading_rad + rng.normal(0, 0.4, COUNT)
    aheads = np.column_stack([places, yaws, rng.uniform(0, car.speed_max_m_s, COUNT)])
    speeds = car.speed_max_m_s * rng.uniform(-0.2, 1.2, COUNT)
    steers, external = rng.uniform(-0.6, 0.6, COUNT), rng.random(COUNT) < 0.5
    # Thresholds so near the present value that each way out of the search is taken.
    shifts_m = rng.choice([0.0, 0.1], COUNT)
    values_m = [least_value(table, *aheads[n], shifts_m[n]) for n in range(COUNT)]
    reserves = np.column_stack([values_m + rng.normal(0, 0.003, COUNT), shifts_m])
    memories = np.column_stack([rng.integers(0, 2, COUNT), -steers / 9, rng.integers(0, 4, COUNT)])
    singles = memories.copy()

    passed = guard_all(table, car, memories, aheads, speeds, steers, reserves, external)
    wanted = zip(
        singles, aheads, speeds, steers, map(Reserve._make, reserves), external, strict=True
    )
    plain = np.array([guard(table, car, *each) for each in wanted])

    np.testing.assert_allclose(memories, singles, atol=1e-9)
    np.testing.assert_allclose(passed, plain[:, :2], atol=1e-9)
    steered, slowed = abs(plain[:, 1] - plain[:, 3]) > 1e-9, plain[:, 0] < plain[:, 2] - 1e-9
    assert 0.2 < steered.mean() < 0.95 and slowed.any()
