import numpy as np
from shapely import affinity, box

from dualguard.car.lane import CURVATURE, place, point_at
from dualguard.car.objects.backup import _into_cars
from dualguard.car.objects.scene import Rules
from dualguard.car.safe_set.table import Grid
from tracks.brt.lane import sample_lane
from tracks.load import load_track

RULES = Rules(0.29, 0.29, 0.155, 0.1, 0.04, 0.58, 0.31, 6.0, 0.15, np.zeros(2))


def outline(x, y, yaw):
    body = affinity.rotate(box(-0.29, -0.155, 0.29, 0.155), yaw, use_radians=True)
    return affinity.translate(body, x, y)


def test_a_car_that_stands_round_the_inside_of_a_hairpin_is_as_near_as_it_really_is(data):
    track = load_track(data / "tracks" / "Spielberg_centerline.csv")
    grid = Grid.of_tiles((0.0, 0.0), 1.0, 8, np.ones((1, 1), bool))
    line, lap_m = sample_lane(track, grid, np.zeros(0), None, False).line, track.length_m
    apex = abs(line[:, CURVATURE]).argmax()
    apex_m, inward = apex * lap_m / len(line), np.sign(line[apex, CURVATURE])
    draw, near = np.random.default_rng(0).uniform, 0
    for _ in range(1000):
        ours_m, theirs = apex_m - draw(0, 1.5), (apex_m + draw(0, 1), inward * draw(0, 0.8))
        pose = place(line, lap_m, ours_m, inward * draw(0, 0.8))
        if outline(*pose).distance(outline(*place(line, lap_m, *theirs))) < 0.09:
            rival, state = np.array([[*theirs, 0.0, 0.0, 0.0, 0.0]]), np.array([*pose, 0.0])
            point, near = point_at(line, lap_m, ours_m), near + 1
            assert _into_cars(RULES, rival, line, lap_m, point, 1.0, state, 0.0, 0.1) > 0
    assert near > 100
