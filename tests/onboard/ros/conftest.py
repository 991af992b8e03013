import math
from contextlib import closing

import pytest

from tests.onboard.ros.lab import ROS, Lab


@pytest.fixture(scope="session")
def open_lab(tmp_path_factory):
    if not (ROS / "recipe").exists():
        pytest.skip("ROS 2 is not installed: run .ci/install-ros")
    return lambda: closing(Lab(tmp_path_factory.mktemp("lab")))


@pytest.fixture
def lab(open_lab):
    with open_lab() as opened:
        yield opened


@pytest.fixture(scope="session")
def ring(tmp_path_factory):
    """An ellipse of 12 by 8 m and 2 m wide, as a centreline file."""
    angles = (math.tau * step / 120 for step in range(120))
    rows = (f"{6 * math.sin(angle)},{-4 * math.cos(angle)},1,1" for angle in angles)
    path = tmp_path_factory.mktemp("ring") / "ring.csv"
    path.write_text("\n".join(["# x_m, y_m, w_tr_right_m, w_tr_left_m", *rows]))
    return path
