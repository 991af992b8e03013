"""What a drive on the free floor leaves beside its output: its runs, and how far it has got."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Generic, TypeVar

import msgspec

from dualguard.car.record import Car
from dualguard.errors import InputError
from dualguard.files.text import read_bytes
from dualguard.files.writing import atomic_write, check_room, unused_name
from dualguard.terminal.console import warn
from dualguard.wire.messages import Description, Recipe, Settings
from onboard.loop.drive import Sink
from onboard.sinks.recorder import Recorder, create_run_file

FORMAT_VERSION = 1
ROOM_BYTES = 20_000_000  # Three minutes of runs, with the log and the progress, take under half.

Progress = TypeVar("Progress")


class _Stored(msgspec.Struct, Generic[Progress], frozen=True):
    format_version: int
    car: Car
    progress: Progress


class Logbook:
    def __init__(self, output: Path, name: str, car: Car, simulated: bool, lockstep: bool) -> None:
        """Refuses a place where the output or the runs could not be written."""
        self.folder = output.with_suffix(".runs")
        self._progress = self.folder / f"{name}.progress"
        self._name, self._car, self._simulated, self._lockstep = name, car, simulated, lockstep
        check_room(output, ROOM_BYTES)
        self._make_folder()
        try:
            check_room(self._progress, ROOM_BYTES)
        finally:
            with suppress(OSError):  # If it is empty: the car may never drive.
                self.folder.rmdir()

    @contextmanager
    def recording(self, settings: Settings, recipe: Recipe, brt: str = "") -> Iterator[Sink]:
        """One new run. `brt` is the table's identity, if the car drives with one."""
        self._make_folder()
        path = unused_name(self.folder / f"{time.strftime('%Y-%m-%d_%H%M%S')}.mcap")
        description = Description(settings, recipe, brt, "", self._simulated, time.time_ns())
        with Recorder(create_run_file(path), description, self._lockstep) as recorder:
            yield recorder

    def keep(self, progress: object) -> None:
        """A failure only warns, since the drive itself may yet succeed."""
        try:
            self._make_folder()
            with atomic_write(self._progress) as file:
                file.write(msgspec.msgpack.encode(_Stored(FORMAT_VERSION, self._car, progress)))
        except InputError as error:
            warn(f"{error} --resume will not go on from here.")

    def kept(self, kind: type[Progress]) -> Progress:
        if not self._progress.is_file():
            raise InputError(
                f"There is no unfinished {self._name} in {self.folder}. Give the same -o as "
                "before, or leave out --resume."
            )
        content = read_bytes(self._progress, 10 * ROOM_BYTES)
        try:
            stored = msgspec.msgpack.decode(content, type=_Stored[kind])  # type: ignore[valid-type]
        except msgspec.DecodeError:
            stored = None
        if stored is None or stored.format_version != FORMAT_VERSION:
            raise InputError(
                f"{self._progress} is damaged, or from another release. Leave out --resume."
            )
        if stored.car != self._car:
            raise InputError(
                f"The unfinished {self._name} was driven with another car file. Give that one with "
                "--car, or leave out --resume."
            )
        return stored.progress

    def finish(self) -> None:
        """Nothing is left to go on from."""
        self._progress.unlink(missing_ok=True)

    def _make_folder(self) -> None:
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot make the folder {self.folder} for the runs: {error.strerror}. "
                "Name another file to write."
            ) from error
