from msgspec.structs import replace

from calibration.car_file import load_car
from dualguard.wire.messages import Settings
from onboard.loop.tuning import settings_for
from onboard.tick.run_limits import limits_of


def test_only_a_new_run_on_wandering_poses_turns_less_in_a_recovery():
    clean = load_car("f1tenth")
    rough = replace(clean, marker=replace(clean.marker, wander_m=0.05, wander_rad=0.04))
    assert limits_of(settings_for(rough)).recovery_turn < 1
    assert limits_of(settings_for(clean)).recovery_turn == 1
    assert limits_of(Settings(rough)).recovery_turn == 1


def test_an_old_run_replays_with_the_longer_recovery():
    car = load_car("f1tenth")
    assert limits_of(settings_for(car)).recovery_reach == 0.3
    assert limits_of(Settings(car)).recovery_reach == 0.4
