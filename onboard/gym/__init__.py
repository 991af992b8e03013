"""Importing this registers `DualGuard/Race-v0` with Gymnasium."""

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "onboard.gym needs Gymnasium. In DualGuard's folder, run: pip install '.[gym]'",
        name="gymnasium",
    ) from error

gymnasium.register(
    "DualGuard/Race-v0",
    entry_point="onboard.gym.env:RaceEnv",
    vector_entry_point="onboard.gym.env:RaceVectorEnv",
    max_episode_steps=1000,
)
