import numpy as np

from dualguard.engine.methods import Method
from onboard.hil.hostile import Hostile
from tests.scenes import calm_rig, circuit, drive_laps


def test_without_the_filter_the_hostile_driver_finds_a_wall_within_seconds():
    brt = circuit()
    for seed in range(4):
        driver = Hostile(brt.track, brt.car.body, seed, 8.0)
        unguarded = {"method": Method.OBSTACLE, "follow": True, "samples": 2}
        result, _ = drive_laps(brt, rig=calm_rig(brt), operator=driver, **unguarded)
        assert result.outcome.violations


def test_it_brakes_in_the_hardest_bends_and_reaches_the_top_speed():
    brt = circuit()
    driver = Hostile(brt.track, brt.car.body, 0, 40.0)
    _, seen = drive_laps(brt, laps=0, rig=calm_rig(brt), operator=driver, follow=True, samples=2)
    began = np.flatnonzero(np.diff([now.wanted_speed_m_s == 0 for now in seen], prepend=True))
    assert (
        sum(abs(seen[n].cornering_m_s2) > 5.5 and not seen[n].wanted_speed_m_s for n in began) >= 2
    )
    assert max(now.state.speed for now in seen if now.state) > 7.2
