"""A recorded run's inputs, through the real loop, and its commands against the recorded ones."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from dualguard.errors import InputError
from dualguard.wire.messages import Mode, Telemetry, Tick
from dualguard.wire.run_log import RunLog
from dualguard.wire.versions import NEWEST, corrections_since
from firmware_bridge.link import open_link
from onboard.hil.playback import Playback, open_playback
from onboard.loop.assembly import build_loop
from onboard.loop.drive import drive
from onboard.loop.tuning import changed
from onboard.tick.control_loop import ControlLoop
from tracks.brt.file import load_brt
from tracks.brt.recipe import brt_for

ROUNDING = 1e-9  # The same sums in another order differ by less than this.


class Comparison(NamedTuple):
    ticks: int
    driving_ticks: int
    mismatches: int
    first_difference: str
    largest_steering_difference_rad: float
    notes: tuple[str, ...]

    @property
    def failure(self) -> str:
        """Why the replay proves nothing or did not match, or ""."""
        if self.mismatches:
            return f"{self.mismatches} of {self.ticks} ticks differ. {self.first_difference}"
        return "" if self.driving_ticks else "The car never drove, so this replay tests nothing."


def replay(
    path: Path,
    changes: Mapping[str, object],
    tolerance: float = 0.0,
    brt_path: Path | None = None,
    serial_port: str | None = None,
) -> Comparison:
    """With no `tolerance`, the serial bytes must be the same."""
    log = RunLog(path)
    if not log.description.brt:
        raise InputError(
            f"{path} is a run of the calibration routine, which drives without the control loop, "
            "so there is nothing to replay. offboard report and offboard calibrate read it."
        )
    settings = changed(log.description.settings, changes)
    if settings.own_cost and "own_cost" not in changes:  # A run file must not run code by itself.
        raise InputError(
            f"{path} was driven with the cost in {settings.own_cost}. To run that file again, "
            "name it: --set own_cost=FILE."
        )
    if settings.version > NEWEST:
        raise InputError(f"{path} was driven by a newer controller than this. Upgrade DualGuard.")
    brt = load_brt(brt_path) if brt_path else brt_for(log.description, path.parent)
    brt.check_covers(settings.car)
    loop = build_loop(brt, settings)
    if serial_port:  # A real board gets today's handshake, which protects an old VESC.
        loop.link = open_link(settings.car)
    with open_playback(log.ticks(), serial_port) as playback:
        judge = _Judge(
            loop, playback, tolerance, same_planner=changes.keys() <= {"backend", "own_cost"}
        )
        drive(loop, playback, playback.operator, [judge])
    return judge.verdict(tuple(_notes(log, brt.identity(), judge.mismatches)))


def _notes(log: RunLog, identity: str, mismatches: int) -> Iterator[str]:
    if mismatches and (corrections := corrections_since(log.description.settings.version)):
        yield "\n- ".join(
            ["These were corrected after this run, which may be why it differs:", *corrections]
        )
    if log.cut_short:
        yield "The run was cut short, and was replayed as far as it goes."
    if identity != log.description.brt:
        yield f"The BRT is not the recorded one, {Path(log.description.brt_path).name}."


class _Judge:
    def __init__(
        self, loop: ControlLoop, playback: Playback, tolerance: float, same_planner: bool
    ) -> None:
        self._same_planner = same_planner
        self._loop, self._playback, self._tolerance = loop, playback, tolerance
        self._ticks = self._driving_ticks = self.mismatches = 0
        self._first, self._largest_rad = "", 0.0

    def __call__(self, tick: Tick) -> None:
        recorded = self._playback.recorded
        if recorded is None:
            return
        was, now = recorded.telemetry, tick.telemetry
        # The recorded poses answer the recorded commands, so those are what the model must follow.
        # Plans feed on their own rounding errors, so the same planner also resumes its old plan.
        nominal = recorded.nominal if self._same_planner else b""
        self._loop.amend(was, nominal)
        self._ticks += 1
        self._driving_ticks += now.mode is Mode.DRIVING
        if (gap_rad := abs(now.steer_rad - was.steer_rad)) > ROUNDING:
            self._largest_rad = max(self._largest_rad, gap_rad)
        if difference := self._difference(recorded, tick):
            self.mismatches += 1
            self._first = (
                self._first or f"First at tick {self._ticks}, {now.t:.2f} s:\n{difference}"
            )

    def verdict(self, notes: tuple[str, ...]) -> Comparison:
        counts = self._ticks, self._driving_ticks, self.mismatches
        return Comparison(*counts, self._first, self._largest_rad, notes)

    def _difference(self, recorded: Tick, replayed: Tick) -> str:
        was, now = recorded.telemetry, replayed.telemetry
        allowed = max(self._tolerance, ROUNDING)
        found = [] if now.mode is was.mode else [f"The car is {_mode(now)}, and was {_mode(was)}."]
        found += [
            f"The {name} is {new:{form}}{unit}, and was {old:{form}}{unit}."
            for (name, unit, form), new, old in zip(_COMMANDS, _sent(now), _sent(was), strict=True)
            if abs(new - old) > allowed
        ]
        if not (found or self._tolerance or self._playback.delivered in (None, recorded.serial)):
            found = ["The commands are the same, but not their bytes."]
        if not found:
            return ""
        found += [f"recorded bytes: {recorded.serial.hex(' ') or 'none'}"]
        found += [f"replayed bytes: {replayed.serial.hex(' ') or 'none'}"]
        return "\n".join(f"  {line}" for line in found)


_COMMANDS = (
    ("steering", " rad", "+.6f"),
    ("throttle", " of full", ".6f"),
    ("brake", " of full", ".6f"),
)


def _sent(now: Telemetry) -> tuple[float, float, float]:
    """Runs of format 1 have no share of the brake: every stop used all of it."""
    brake = float(now.mode is Mode.BRAKING) if now.wheels_rad is None else now.brake
    return now.steer_rad, now.throttle, brake


def _mode(now: Telemetry) -> str:
    return f"{now.mode.value} ({now.stop_reason})" if now.stop_reason else now.mode.value
