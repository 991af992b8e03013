"""Updating a driving car's BRT when its obstacles change.

A change is first announced to the car, which stops if it comes too close to the obstacle. A thread
watches the telemetry for such announcements, from any program, and sends the newly solved tiles.
"""

import threading
from collections.abc import Callable
from typing import NamedTuple

import shapely

from dualguard.errors import InputError
from dualguard.obstacle import Obstacle
from dualguard.wire.messages import Description, Notice, TableUpdate, Telemetry
from offboard.live.remote_car import TIMEOUT_S, RemoteCar
from tracks.brt.file import Brt
from tracks.brt.recipe import brt_for
from tracks.brt.update import Resolver
from tracks.loops import place_name

MOST_OBSTACLES = 100
SOLVING_PATIENCE_S = 120.0

Obstacles = dict[str, Obstacle]


class Run(NamedTuple):
    description: Description
    brt: Brt  # Its table changes in place, as the car's does.
    resolver: Resolver | None  # None for a BRT from hj_reachability.

    @property
    def table(self) -> str:
        """The identity of this copy of the table, which changes just after the car's does."""
        return self.resolver.identity if self.resolver else self.description.brt


class TableUpdater:
    def __init__(self, car: RemoteCar) -> None:
        self._car = car
        self._editing = threading.Lock()
        self._closing = False
        self._thread = threading.Thread(
            target=self._keep_answering, name="table updater", daemon=True
        )
        self._answer: TableUpdate | None = None
        self.run: Run | None = None
        self.problem = ""

    def __enter__(self) -> "TableUpdater":
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing = True
        self._thread.join()

    def ready_run(self) -> Run:
        """Wait until this run's BRT is loaded, so that an update will follow its notice at once."""
        if not self._current_run():
            self._car.telemetry()
            self._car.wait_for(lambda now: self._current_run() or self.problem, SOLVING_PATIENCE_S)
        if not (run := self._current_run()):
            raise InputError(self.problem or "The car's BRT could not be loaded in time.")
        if run.resolver is None:
            raise InputError("Obstacles can be moved only on a BRT from --solver fast.")
        return run

    def edit(self, change: Callable[[Obstacles], object]) -> None:
        """Let `change` alter the obstacles, by name, and announce the result to the car."""
        lane = self.ready_run().brt.track.lane
        with self._editing:
            before = self._car.telemetry().obstacles
            named = {obstacle.name: obstacle for obstacle in before}
            change(named)
            after = tuple(named.values())
            if len(after) > max(MOST_OBSTACLES, len(before)):
                raise InputError(f"There are {len(before)} obstacles already. Remove some.")
            for obstacle in set(after) - set(before):
                if not touches(lane, obstacle):
                    place = place_name((obstacle.x, obstacle.y))
                    raise InputError(f"{place} is not on the lane. Give a place on it, in metres.")
            if after != before:
                self._car.send(Notice(after))
                self._car.wait_for(lambda now: now.obstacles == after, TIMEOUT_S)

    def blocked(self, now: Telemetry) -> str:
        """Why the safe set cannot hold the car's present obstacles, if that has been found."""
        answer = self._answer
        return answer.blocked if answer and self._answered(now) else ""

    def outcome(self) -> str:
        """Wait for the obstacles to be in force. Returns why they are not, or ""."""
        now = self._car.wait_for(
            lambda now: not now.obstacles_pending or self.blocked(now) or self.problem,
            SOLVING_PATIENCE_S,
        )
        if now is None:
            return "The car did not take the update."
        return (self.blocked(now) or self.problem) if now.obstacles_pending else ""

    def _current_run(self) -> Run | None:
        run, latest = self.run, self._car.latest
        return run if run and latest and run.description.began_ns == latest.began_ns else None

    def _answered(self, now: Telemetry) -> bool:
        answer = self._answer
        return bool(answer and (answer.base, answer.obstacles) == (now.table, now.obstacles))

    def _keep_answering(self) -> None:
        while not self._closing:
            if now := self._car.wait_for(lambda now: True, 0.1):
                try:
                    self._attend(now)
                    self.problem = ""
                except InputError as error:
                    self.problem = str(error)

    def _attend(self, now: Telemetry) -> None:
        if not (run := self._current_run()):
            self._answer, self.run = None, self._load()
            return
        if not (resolver := run.resolver):
            return
        if self._answer and self._answer.checksum == now.table:
            resolver.accept(self._answer)
        if not self._answered(now):
            self._answer = None
        if resolver.identity != now.table:
            resolver.catch_up(now.mapped_obstacles, now.table)
        elif now.obstacles_pending and not self._answer:
            update = resolver.update_for(now.obstacles)
            self._car.send(update)
            self._answer = update
            if not update.blocked:  # Telemetry from before the swap must not start another solve.
                self._car.wait_for(lambda now: now.table != update.base, TIMEOUT_S)

    def _load(self) -> Run:
        description = self._car.describe()
        brt = brt_for(description)
        resolver = Resolver(brt) if brt.solver == "fast" else None
        if resolver:  # The first solve also loads the compiled code, which takes a while.
            resolver.update_for([Obstacle("rehearsal", *brt.track.start[:2], 0.01)])
        return Run(description, brt, resolver)


def touches(lane: shapely.Polygon, obstacle: Obstacle) -> bool:
    return bool(shapely.dwithin(lane, shapely.Point(obstacle.x, obstacle.y), obstacle.radius_m))
