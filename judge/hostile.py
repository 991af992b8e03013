"""A driver for `onboard start --follow`: flat out, with random swerves and jabs of the brake."""

import numpy as np

from judge.real_time import publisher


class Hostile:
    def __init__(self, endpoint: str, seed: int) -> None:
        self.endpoint, self._socket = endpoint, publisher(endpoint)
        self._random = np.random.default_rng(seed)
        self._speed, self._steer, self._until_s = 10.0, 0.0, 0.0

    def send(self, now_s: float) -> None:
        if now_s > self._until_s:
            self._speed = 0.0 if self._speed and self._random.random() < 0.15 else 10.0
            self._steer = float(self._random.choice([-0.5, -0.1, 0, 0, 0.1, 0.5]))
            self._until_s = now_s + self._random.uniform(0.2, 1.5 if self._speed else 0.5)
        self._socket.send_json({"speed": self._speed, "steer": self._steer})

    def close(self) -> None:
        self._socket.close()
