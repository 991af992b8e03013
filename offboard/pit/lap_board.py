"""The best lap of a run, which may be older than any that the car's link remembers."""

from offboard.live.remote_car import RemoteCar


class LapBoard:
    def __init__(self, car: RemoteCar) -> None:
        self._car = car
        self._best: dict[int, tuple[int, float] | None] = {}  # By the time at which a run began.

    def best(self) -> tuple[int, float] | None:
        """Its number and its time. Ask at least once in as many laps as the link remembers."""
        before, laps, after = self._car.latest, list(self._car.laps), self._car.latest
        if not (before and after and before.began_ns == after.began_ns):
            return None
        known = self._best.get(after.began_ns)
        best = min([known, *laps] if known else laps, key=lambda lap: lap[1], default=None)
        self._best[after.began_ns] = best
        return best
