"""A picture of a run's laps, saved when the run ends."""

from collections import deque
from pathlib import Path

import numpy as np

from dualguard.car.record import Car
from dualguard.files.writing import save_figure
from dualguard.terminal.console import say
from dualguard.wire.messages import Mode, Tick
from dualguard.wire.object_log import ObjectLog
from tracks.object_picture import draw_overtake, draw_path, draw_standing
from tracks.picture import track_figure
from tracks.track import Track

MOST_TICKS = 50 * 600  # The last ten minutes.


class LapPicture:
    def __init__(self, path: Path, track: Track, car: Car) -> None:
        self._path, self._track, self._car = path, track, car
        self._met = ObjectLog()
        self._trail: deque[tuple[float, float, float, bool]] = deque(maxlen=MOST_TICKS)
        self._laps = 0

    def __enter__(self) -> "LapPicture":
        return self

    def __call__(self, tick: Tick) -> None:
        now = tick.telemetry
        self._laps = now.laps
        self._met(now)
        if now.state and now.mode is not Mode.DISARMED:
            self._trail.append((now.state.x, now.state.y, now.state.speed, now.filtered))

    def __exit__(self, *exception: object) -> None:
        if not self._trail and self._path.is_file():
            say(f"The earlier {self._path} is kept, because the car was never armed.")
            return
        figure, (axes, *closer) = track_figure(self._track, rows=2 if self._met.overtake else 1)
        laps = "1 lap" if self._laps == 1 else f"{self._laps} laps"
        axes.set_title(f"{self._track.name}: {laps} of the rear axle", parse_math=False)
        if len(self._trail) > 1:
            trail = np.array(self._trail)
            draw_path(axes, trail[:, :2], trail[:, 2], trail[:, 3] > 0)
        draw_standing(axes, self._met)
        for panel in closer:
            draw_overtake(panel, self._met.overtake, self._car.body)
        if closer or self._met.standing:
            figure.legends.clear()
            figure.legend(loc="outside lower center", ncols=3, frameon=False)
        save_figure(self._path, figure)
