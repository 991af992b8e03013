"""The bridge's dealings with a running loop: the deadman's commands in, RViz's markers out.

It has a thread of its own, because a request waits for the loop, and poses must not.
"""

import math
import threading
import time
from collections.abc import Callable

import msgspec

from dualguard.wire.messages import Describe, Description, Snapshot
from dualguard.wire.sockets import CommandClient, Subscriber
from onboard.ros.deadman import Deadman
from onboard.ros.markers import Marker, tick_markers, track_markers
from onboard.ros.settings import RelaySettings
from tracks.track import Track

POLL_S = 0.03
REQUEST_S = 0.3
DRAW_EVERY_S = 0.1
TRACK_EVERY_S = 2.0  # For an RViz that was opened later.


class LoopClient(threading.Thread):
    def __init__(
        self, settings: RelaySettings, deadman: Deadman, draw: Callable[[list[Marker]], None]
    ) -> None:
        super().__init__(name="loop client", daemon=True)
        self._telemetry = Subscriber(settings.telemetry_endpoint, settings.security)
        self._commands = CommandClient(settings.command_endpoint, settings.security)
        self._deadman, self._draw = deadman, draw
        self._run: Description | None = None
        self._track: list[Marker] = []
        self._drawn_s = self._track_drawn_s = -math.inf
        self._obstacles_drawn = 0

    def run(self) -> None:
        snapshot = None
        while True:
            time.sleep(POLL_S)
            if frames := self._telemetry.receive():
                snapshot = msgspec.msgpack.decode(frames[-1], type=Snapshot)
            driving = snapshot is not None and snapshot.telemetry.moves_by_itself
            if command := self._deadman.command(time.monotonic(), driving):
                self._request(command)
            if snapshot and frames:
                self._show(snapshot, time.monotonic())

    def _request(self, request: object) -> bytes | None:
        return self._commands.request(msgspec.msgpack.encode(request), REQUEST_S)

    def _show(self, snapshot: Snapshot, now_s: float) -> None:
        if self._run is None:
            if not (reply := self._request(Describe())):
                return
            self._run = msgspec.msgpack.decode(reply, type=Description)
            self._track = track_markers(Track.from_bytes(self._run.recipe.track))
        if now_s - self._track_drawn_s > TRACK_EVERY_S:
            self._track_drawn_s = now_s
            for marker in self._track:
                self._draw([marker])
        if now_s - self._drawn_s > DRAW_EVERY_S:
            self._draw(tick_markers(snapshot, self._run.settings.car.body, self._obstacles_drawn))
            now = snapshot.telemetry
            self._drawn_s, self._obstacles_drawn = now_s, len(now.obstacles) + len(now.objects)
