"""`DualGuard/Race-v0` in Gymnasium's two forms: one car, and a batch."""

import reprlib
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from dualguard.arrays import Floats
from dualguard.car.margin import TICK_S
from dualguard.errors import InputError
from onboard.api.arguments import Command, read_choice
from onboard.gym.frames import Frames
from onboard.gym.observations import BOUND
from onboard.gym.race import Outcome, Race, as_rows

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
        self._frames = Frames(self.brt.track, self.brt.car.body) if render_mode else None
        return Box(-BOUND, BOUND, (self._race.observation_size,)), Box(-1.0, 1.0, (2,))

    def observe(self, state: Any) -> Floats:
        """The state observation of a look-ahead state, such as a real car's."""
        return self._race.observation_of(state)

    def demand(self, state: Any, action: Any) -> Command:
        """What an action asks for at a look-ahead state, in m/s and rad."""
        speeds, steers, _ = self._race.demands(_read_actions(action, (2,)), as_rows(state))
        return Command(float(speeds[0]), float(steers[0]))

    def _begin(self, count: int, rng: np.random.Generator) -> Outcome:
        self._race.reset(count, rng)
        self._is_reset, nothing = True, np.zeros(count)
        return Outcome(nothing, self._race.clearances_m.copy(), nothing > 0, np.zeros((count, 2)))

    def _drive(self, actions: Any, shape: tuple[int, ...]) -> Outcome:
        if not self._is_reset:
            raise ResetNeeded("Call reset before step.")
        return self._race.step(_read_actions(actions, shape))

    def _info(self, outcome: Outcome) -> Info:
        states = self._race.fleet.states
        return {
            "clearance_m": outcome.clearance_m,
            "guarded": outcome.guarded,
            "safe_action": outcome.safe_action,
            "pose": states[:, :3].copy(),
            "speed_m_s": states[:, 3].copy(),
        }


class RaceEnv(_Racing, gymnasium.Env):
    metadata = RENDERING

    def __init__(self, render_mode: str | None = None, **options: Any) -> None:
        self.observation_space, self.action_space = self._open(render_mode, options)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Floats, Info]:
        super().reset(seed=seed)
        info = self._only(self._begin(1, self.np_random))
        return self._race.observations()[0], info

    def step(self, action: Any) -> tuple[Floats, float, bool, bool, Info]:
        outcome = self._drive(action, (2,))
        reward, touched = float(outcome.progress_m[0]), not outcome.clearance_m[0] > 0
        return self._race.observations()[0], reward, touched, False, self._only(outcome)

    def render(self) -> Any:
        return self._frames and self._frames.show(self._race.fleet.states[0])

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
        self.num_envs, self._most_steps = int(num_envs), max_episode_steps or np.inf
        self.single_observation_space, self.single_action_space = self._open(render_mode, options)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Floats, Info]:
        if options and "reset_mask" in options:
            raise InputError("The cars of a batch are reset together, or each as its episode ends.")
        super().reset(seed=seed)
        self._steps, self._ended = np.zeros(self.num_envs, int), np.zeros(0, int)
        info = self._masked(self._begin(self.num_envs, self.np_random))
        return self._race.observations(), info

    def step(self, actions: Any) -> tuple[Floats, Any, Any, Any, Info]:
        outcome = self._drive(actions, (self.num_envs, 2))
        self._steps += 1
        if len(ended := self._ended):
            self._race.restart(ended)
            for column in (*outcome, self._steps):
                column[ended] = 0
            outcome.clearance_m[ended] = self._race.clearances_m[ended]
        touched, late = ~(outcome.clearance_m > 0), self._steps >= self._most_steps
        self._ended = np.flatnonzero(touched | late)
        return self._race.observations(), outcome.progress_m, touched, late, self._masked(outcome)

    def render(self) -> Any:
        return self._frames and tuple(map(self._frames.show, self._race.fleet.states))

    def _masked(self, outcome: Outcome) -> Info:
        """Gymnasium's `_key` says which cars have a `key`."""
        info = self._info(outcome)
        return info | {f"_{name}": np.ones(self.num_envs, bool) for name in info}


def _read_actions(given: Any, shape: tuple[int, ...]) -> Floats:
    try:
        actions = np.asarray(given)
        if actions.dtype.kind in "fiu" and actions.shape == shape and np.isfinite(actions).all():
            return actions.astype(np.float64).reshape(-1, 2)
    except ValueError:
        pass
    raise InputError(f"Actions are finite numbers of shape {shape}, not {reprlib.repr(given)}.")
