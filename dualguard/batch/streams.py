"""A batch's random numbers: from one generator for all of its cars, or from one for each."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.random import Generator

from dualguard.arrays import Floats, Ints


class Streams:
    """A car with a generator of its own gets the same numbers as it would get alone."""

    def __init__(self, rng: Generator | Sequence[Generator], count: int) -> None:
        self._generators = [rng] if isinstance(rng, Generator) else list(rng)
        self._share = count // len(self._generators)  # The cars of each generator.
        self.ranks = np.arange(count) % self._share  # Of each car, among those.

    def rows(self, draw: Callable[[Generator, int], Floats]) -> Floats:
        """A row for each car. `draw` gives so many rows."""
        return np.concatenate([draw(rng, self._share) for rng in self._generators])

    def normal(self, columns: int) -> Floats:
        return self.rows(lambda rng, count: rng.standard_normal((count, columns)))

    def split(self, cars: Ints) -> Iterator[tuple[Generator, Ints]]:
        """Those cars, by their generator."""
        if len(self._generators) == 1:
            yield self._generators[0], cars
        else:
            yield from ((self._generators[car], np.array([car])) for car in cars)
