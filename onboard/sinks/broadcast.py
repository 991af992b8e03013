"""Telemetry for whoever watches. A viewer that is slow or away costs the loop nothing."""

import msgspec

from dualguard.perception.fan import compile_fan
from dualguard.wire.messages import Description, Snapshot, Tick
from dualguard.wire.sockets import Publisher
from onboard.tick.scans import Scans

PATH_STRIDE = 5  # Every fifth step of a rollout draws it well enough.


class Broadcast:
    def __init__(self, publisher: Publisher, description: Description) -> None:
        self._publisher, self._began_ns = publisher, description.began_ns

    def __call__(self, tick: Tick) -> None:
        if not self._publisher.wait_for_subscriber(0):
            return
        paths = [] if tick.rollouts is None else tick.rollouts[::PATH_STRIDE].T.round(3).tolist()
        snapshot = Snapshot(self._began_ns, tick.telemetry, tick.timing, paths)
        self._publisher.send(msgspec.msgpack.encode(snapshot))


class StateBroadcast:
    """The public state message, for a user's own driver. See docs/guides/own-driver.md."""

    def __init__(self, publisher: Publisher, scans: Scans | None = None) -> None:
        self._publisher, self._scans = publisher, scans
        if scans:
            compile_fan()

    def __call__(self, tick: Tick) -> None:
        now = tick.telemetry
        if now.state is None or not self._publisher.wait_for_subscriber(0):
            return
        message = {
            "t": now.t,
            **msgspec.structs.asdict(now.state),
            "ahead": now.look_ahead,
            "value": now.value_m,
            "margin": now.threshold_m,
            "safe_speed": now.safe_speed_m_s,
            "mode": now.mode,
            "filtered": now.filtered,
            "command": {"speed": now.speed_m_s, "steer": now.steer_rad},
            "stop_reason": now.stop_reason,
            "objects": now.objects,
            "ranges": self._scans.ranges_m().round(3).tolist() if self._scans else None,
            "activity": now.shown_activity,
            "why": now.why,
            "moves_by_itself": now.moves_by_itself,
        }
        self._publisher.send(msgspec.json.encode(message))
