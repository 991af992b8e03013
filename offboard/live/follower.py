"""Obstacles that follow tracked bodies."""

from collections.abc import Iterator
from functools import partial

from dualguard.errors import InputError
from dualguard.wire.pose import decode_pose
from dualguard.wire.sockets import Subscriber
from offboard.live import edits
from offboard.live.remote_car import RemoteCar
from offboard.live.updater import TableUpdater

QUIET_S = 1.0


def follow_bodies(
    poses: Subscriber, car: RemoteCar, updater: TableUpdater, radius_m: float
) -> Iterator[str]:
    """For ever, through restarts of the car. Yields news for the operator, each piece once."""
    told = ""
    while True:
        try:
            news = follow_once(poses, car, updater, radius_m)
        except InputError as error:
            news = str(error)
        if news != told:
            yield (told := news)


def follow_once(poses: Subscriber, car: RemoteCar, updater: TableUpdater, radius_m: float) -> str:
    lane = updater.ready_run().brt.track.lane
    seen: dict[str, tuple[float, float]] = {}
    for pose in filter(None, map(decode_pose, poses.receive(QUIET_S))):
        seen |= {name: place for name, place in pose.obstacles.items() if place}
    if not seen:
        return f"No bodies are seen at {poses.endpoint}. Name them with offboard mocap --obstacle."
    change = partial(edits.follow, seen=seen, radius_m=radius_m, lane=lane)
    updater.edit(change)
    on_lane = [obstacle.name for obstacle in car.telemetry().obstacles if obstacle.name in seen]
    return f"Following {', '.join(sorted(seen))}. On the lane: {', '.join(on_lane) or 'none'}."
