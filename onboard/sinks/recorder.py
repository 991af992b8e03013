"""Recording a run on a thread of its own, so that no disk can hold up the loop."""

import queue
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import shapely

from dualguard.errors import InputError
from dualguard.files.draft import Draft
from dualguard.files.writing import unused_name
from dualguard.terminal.console import say
from dualguard.wire.messages import Description, Mode, Tick
from dualguard.wire.run_log import RunWriter, Verdict
from tracks.track import Track

FOLDER = Path("runs")
CHUNK_S = 0.8  # The most that a killed run loses.
BACKLOG_CHUNKS = 75  # A minute.
CLOSING_PATIENCE_S = 30.0


def create_run_file(path: Path | None) -> BinaryIO:
    """`path`, or a new file in runs/ named after the time. Nothing is replaced yet."""
    try:
        if path:
            return Draft(path)
        FOLDER.mkdir(exist_ok=True)
        wanted = FOLDER / f"{time.strftime('%Y-%m-%d_%H%M%S')}.mcap"
        while True:
            with suppress(FileExistsError):  # Another run has just taken the name.
                (new := unused_name(wanted)).touch(exist_ok=False)
                return Draft(new)
    except OSError as error:
        raise InputError(
            f"Cannot record to {path or FOLDER}: {error.strerror}. Name another file with --log."
        ) from error


class Recorder:
    """A sink. If the disk fails or falls far behind, it warns and stops recording.

    With `may_wait`, for simulated time, it waits for a slow disk instead. An earlier file is
    replaced only once the car has been armed.
    """

    def __init__(self, file: BinaryIO, description: Description, may_wait: bool = False) -> None:
        self._file, self._description, self._may_wait = file, description, may_wait
        lane = Track.from_bytes(description.recipe.track).lane.simplify(0.005)
        self._walls = [shapely.get_coordinates(ring) for ring in shapely.get_rings(lane)]
        self._chunk: list[Tick] = []
        self._backlog: queue.Queue[list[Tick] | None] = queue.Queue(
            2 if may_wait else BACKLOG_CHUNKS
        )
        self._thread = threading.Thread(target=self._keep_writing, name="recorder", daemon=True)
        self.problem = ""
        self.verdict: Verdict | None = None  # A simulator's, if it is given before the end.

    @property
    def name(self) -> str:
        return self._file.name

    def __enter__(self) -> "Recorder":
        self._thread.start()
        return self

    def __call__(self, tick: Tick) -> None:
        if self.problem:
            return
        self._chunk.append(tick)
        if tick.inputs.now_s - self._chunk[0].inputs.now_s >= CHUNK_S:
            try:
                self._backlog.put(self._chunk, block=self._may_wait)
            except queue.Full:
                self.problem = "the disk is too slow"
                # The terminal can block as well, so not even the warning is this thread's work.
                threading.Thread(target=self._warn, daemon=True).start()
            self._chunk = []

    def __exit__(self, *exception: object) -> None:
        with suppress(queue.Full):
            for last in (self._chunk, None):
                self._backlog.put(last, timeout=CLOSING_PATIENCE_S)
            self._thread.join(CLOSING_PATIENCE_S)
        if isinstance(self._file, Draft) and self._file.beside:
            why = self.problem or "the car was never armed"
            say(f"The earlier log is kept, because {why}. This run is in {self._file.beside}.")

    def _keep_writing(self) -> None:
        chunks = iter(self._backlog.get, None)
        try:
            with self._file:
                writer = RunWriter(self._file, self._description, self._walls)
                for chunk in chunks:
                    writer.append(chunk)
                    if isinstance(self._file, Draft) and any(map(_is_armed, chunk)):
                        self._file.replace_earlier()
                writer.finish(self.verdict)
        except Exception as error:  # Whatever it is, the loop must not wait for this thread.
            self.problem = getattr(error, "strerror", None) or str(error)
            self._warn()
            for _ in chunks:  # Nobody may be left waiting for room in the backlog.
                pass

    def _warn(self) -> None:
        say(f"Warning: the recording has stopped: {self.problem}. The car is not affected.")


def _is_armed(tick: Tick) -> bool:
    return tick.telemetry.mode is not Mode.DISARMED
