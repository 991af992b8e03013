"""`DualGuard/Race-v0` in Gymnasium's two forms: one car, and a batch."""

import reprlib
from collections.abc import Sequence
from numbers import Real
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.random import Generator

from dualguard.arrays import Floats, Ints
from dualguard.car.margin import TICK_S
from dualguard.errors import InputError
from onboard.api.arguments import Command, read_choice
from onboard.gym.car_states import as_rows
from onboard.gym.frames import Frames
from onboard.gym.observations import BOUND
from onboard.gym.race import Outcome, Race
from onboard.gym.resets import Placement, read_placement, read_seeds

Info = dict[str, Any]

RENDERING: Info = {"render_modes": ["rgb_array"], "render_fps": round(1 / TICK_S)}


class _Racing:
    """The keywords of both forms are those of `Race`."""

    period_s = TICK_S

    def _open(self, render_mode: str | None, options: dict[str, Any]) -> tuple[Box, Box]:
        if render_mode is not None:
            read_choice("The render mode", render_mode, RENDERING["render_modes"])
        self._race = Race(**options)
        self.brt, self._is_reset = self._race.brt, False
        self.render_mode = render_mode
        body = self._race.car.body
        self._frames = [Frames(each.brt.track, body) for each in self._race.tracks if render_mode]
        return Box(-BOUND, BOUND, (self._race.observation_size,)), Box(-1.0, 1.0, (2,))

    def observe(self, state: Any) -> Floats:
        """What a policy sees of a car that is not this environment's, such as a real one.

        The state observation takes a look-ahead state, and the lidar observation the car's whole
        state message. Either takes a `SafeController`.
        """
        return self._race.observation_of(state)

    def demand(self, state: Any, action: Any) -> Command:
        """What an action asks for at a look-ahead state, in m/s and rad."""
        speeds, steers, _ = self._race.demands(_read_actions(action, (2,)), as_rows(state))
        return Command(float(speeds[0]), float(steers[0]))

    def _read_options(self, options: Info | None, count: int) -> Placement:
        race = self._race
        placement = read_placement(options, count, len(race.tracks), race.car.limits.speed_max_m_s)
        race.check(placement)
        return placement

    def _begin(
        self, count: int, rng: Generator | Sequence[Generator], placement: Placement
    ) -> Outcome:
        self._is_reset = False  # The draw of the starts may yet fail.
        self._race.reset(count, rng, placement)
        self._is_reset, nothing = True, np.zeros(count)
        return Outcome(nothing, self._race.clearances_m.copy(), nothing > 0, np.zeros((count, 2)))

    def _drive(self, actions: Any, shape: tuple[int, ...]) -> Outcome:
        if not self._is_reset:
            raise ResetNeeded("Call reset before step.")
        return self._race.step(_read_actions(actions, shape))

    def _info(self, outcome: Outcome) -> Info:
        states, laps = self._race.fleet.states, self._race.laps
        return {
            "clearance_m": outcome.clearance_m,
            "guarded": outcome.guarded,
            "safe_action": outcome.safe_action,
            "pose": states[:, :3].copy(),
            "speed_m_s": states[:, 3].copy(),
            "laps": laps.count.copy(),
            "lap_s": laps.last_s.copy(),
            "track": self._race.track_of.copy(),
        }

    def _pictures(self) -> tuple[Ints, ...]:
        cars = zip(self._race.track_of, self._race.fleet.states, strict=True)
        return tuple(self._frames[track].show(state) for track, state in cars)


class RaceEnv(_Racing, gymnasium.Env):
    metadata = RENDERING

    def __init__(self, render_mode: str | None = None, **options: Any) -> None:
        self.observation_space, self.action_space = self._open(render_mode, options)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Floats, Info]:
        placement = self._read_options(options, 1)
        super().reset(seed=seed)
        info = self._only(self._begin(1, self.np_random, placement))
        return self._race.observations()[0], info

    def step(self, action: Any) -> tuple[Floats, float, bool, bool, Info]:
        outcome = self._drive(action, (2,))
        reward, touched = float(outcome.progress_m[0]), not outcome.clearance_m[0] > 0
        return self._race.observations()[0], reward, touched, False, self._only(outcome)

    def render(self) -> Any:
        return self._pictures()[0] if self._frames else None

    def _only(self, outcome: Outcome) -> Info:
        rows = self._info(outcome).items()
        return {name: row[0] if row.ndim > 1 else row[0].item() for name, row in rows}


class RaceVectorEnv(_Racing, VectorEnv):
    metadata = RENDERING | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        if not (isinstance(num_envs, int | np.integer) and num_envs > 0):
            raise InputError(f"num_envs is a whole number from 1, not {num_envs!r}.")
        self.num_envs, self._most_steps = int(num_envs), _read_limit(max_episode_steps)
        self._own_generators: list[Generator] = []  # One for each car, after a list of seeds.
        self.single_observation_space, self.single_action_space = self._open(render_mode, options)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Floats, Info]:
        """With a list of seeds, each car's episodes depend on its own seed and actions alone."""
        if isinstance(options, dict) and "reset_mask" in options:
            raise InputError("The cars of a batch are reset together, or each as its episode ends.")
        placement = self._read_options(options, self.num_envs)
        if isinstance(seed, Sequence | np.ndarray):
            self._own_generators = read_seeds(seed, self.num_envs, self._own_generators)
        elif seed is not None:
            super().reset(seed=seed)
            self._own_generators = []
        self._steps, self._ended = np.zeros(self.num_envs, int), np.zeros(0, int)
        rng = self._own_generators or self.np_random
        info = self._masked(self._begin(self.num_envs, rng, placement))
        return self._race.observations(), info

    def step(self, actions: Any) -> tuple[Floats, Any, Any, Any, Info]:
        outcome = self._drive(actions, (self.num_envs, 2))
        self._steps += 1
        if len(ended := self._ended):
            self._race.restart(ended, Placement())
            for column in (*outcome, self._steps):
                column[ended] = 0
            outcome.clearance_m[ended] = self._race.clearances_m[ended]
        touched, late = ~(outcome.clearance_m > 0), self._steps >= self._most_steps
        self._ended = np.flatnonzero(touched | late)
        return self._race.observations(), outcome.progress_m, touched, late, self._masked(outcome)

    def render(self) -> Any:
        return self._pictures() if self._frames else None

    def _masked(self, outcome: Outcome) -> Info:
        """Gymnasium's `_key` says which cars have a `key`."""
        info = self._info(outcome)
        return info | {f"_{name}": np.ones(self.num_envs, bool) for name in info}


def _read_limit(steps: Any) -> float:
    """To `gymnasium.make`, -1 means no limit. `make_vec` passes it on as it is."""
    if steps is None or (isinstance(steps, Real) and steps in (-1, 0)):
        return np.inf
    if isinstance(steps, Real) and float(steps) > 0:
        return float(steps)
    raise InputError(f"max_episode_steps is a number from 1, or -1 for no limit, not {steps!r}.")


def _read_actions(given: Any, shape: tuple[int, ...]) -> Floats:
    try:
        actions = np.asarray(given)
        if actions.dtype.kind in "fiu" and actions.shape == shape and np.isfinite(actions).all():
            return actions.astype(np.float64).reshape(-1, 2)
    except ValueError:
        pass
    raise InputError(f"Actions are finite numbers of shape {shape}, not {reprlib.repr(given)}.")
