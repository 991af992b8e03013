"""Whatever becomes of each stage, the limits that are written have held, both ways round."""

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from msgspec.structs import astuple, replace

from calibration.car_file import load_car
from dualguard.errors import InputError
from onboard.shakedown.ladder import Axis
from onboard.shakedown.signs import Trouble
from onboard.shakedown.stages import ShakedownDrive, Stage
from tests.calibration.floor import square

RACER = load_car("f1tenth")  # It states 8 m/s^2 of cornering.
# What a stage that holds does: the shares of its limit with which it turns left and right.
LEFT, RIGHT, BOTH, NEITHER = (1.0, 0.3), (0.3, 1.0), (1.0, 1.0), (0.0, 0.0)
OUTCOMES = st.lists(st.sampled_from([*[LEFT, RIGHT] * 3, BOTH, NEITHER, *Axis]), min_size=1)


class Scripted(ShakedownDrive):
    """Each stage takes no time, until the script's last uses all of it up."""

    def __init__(self, outcomes, earlier=()):
        super().__init__(None, square(10), RACER, lambda now: [], earlier=earlier)
        self._outcomes, self._began_s = outcomes, 0.0

    def _try(self, limits):
        outcome = self._outcomes[len(self.stages)]
        self._now_s = 999.0 * (len(self.stages) + 1 == len(self._outcomes))
        failed = isinstance(outcome, Axis)
        left, right = BOTH if failed else outcome
        turns = [left * limits[0]] * 50 + [-right * limits[0]] * 50
        trail = [(0.0, 0.0, 6.0 if failed else 3.0, turn, 0.0) for turn in turns]
        return Stage(limits, Trouble(outcome, "it slid", (0, 0)) if failed else None, trail, 1.0)


def shake(outcomes, earlier=()):
    return Scripted(outcomes, earlier).run(lambda *told: None)


def within(limits, others):
    return all(limit <= other for limit, other in zip(limits, others, strict=True))


@settings(max_examples=150)
@given(OUTCOMES)
@example([BOTH, *[Axis.CORNERING] * 11])
@example([BOTH, BOTH, *[Axis.BRAKING] * 11])
@example([RIGHT] * 12)
def test_the_written_limits_held_both_ways_and_never_failed(outcomes):
    outcome = shake(outcomes)
    if outcome.shown is None:
        assert "No limits held" in outcome.failure
        return
    speed_m_s, *written, at_the_limit = astuple(outcome.shown)
    tried = list(zip(outcomes, outcome.stages, strict=False))
    for side in (LEFT, RIGHT):
        assert any(how in (side, BOTH) and within(written, stage.limits) for how, stage in tried)
    assert not any(stage.trouble and within(stage.limits, written) for _, stage in tried)
    assert at_the_limit
    assert speed_m_s == 3.0 and not replace(RACER, shakedown=outcome.shown).shakedown_problem


@given(OUTCOMES, st.data())
def test_going_on_from_any_stage_ends_as_if_it_had_not_stopped(outcomes, data):
    whole = shake(outcomes)
    stopped = data.draw(st.integers(0, len(whole.stages) - 1))
    resumed = shake(outcomes, whole.stages[:stopped])
    assert (resumed.shown, resumed.stages) == (whole.shown, whole.stages)


def test_stages_that_this_ladder_would_not_have_tried_are_refused():
    with pytest.raises(InputError, match="other limits"):
        shake([BOTH] * 3, shake([BOTH] * 3).stages[1:])


@pytest.mark.parametrize(
    ("share", "written"), [(1.0, 8.4), (0.83, 0.83 * 8.4 / 0.85), (0.701, 8.0)]
)
def test_the_files_cornering_is_raised_only_as_far_as_the_weaker_side_went(share, written):
    outcomes = [(1.0, share)] * 9
    assert shake(outcomes).shown.cornering_m_s2 == pytest.approx(written, abs=0.01)
