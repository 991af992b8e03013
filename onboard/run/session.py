"""One run of `onboard start`: opening everything round the loop, and putting it all away."""

import math
import time
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple, TypeVar

from msgspec.structs import replace

from dualguard.car.record import Car
from dualguard.errors import InputError
from dualguard.files.writing import cache_folder
from dualguard.terminal.console import say, warn
from dualguard.wire.messages import Description, Settings
from dualguard.wire.options import COMMAND_ENDPOINT, STATE_ENDPOINT, TELEMETRY_ENDPOINT
from dualguard.wire.run_log import Verdict
from dualguard.wire.sockets import CommandServer, Publisher, Security, Subscriber
from dualguard.wire.summary import Summary
from firmware_bridge.link import open_link
from onboard.hil.lockstep_driver import LockstepDriver
from onboard.hil.rig import Rig, RigProcess, connect_rig
from onboard.hil.world import RigSettings
from onboard.loop import operator
from onboard.loop.assembly import build_loop
from onboard.loop.drive import Operator, Sink, drive
from onboard.loop.edges import Edges, open_edges
from onboard.loop.gpu import choose_backend
from onboard.run.result import Result
from onboard.sinks.broadcast import Broadcast, StateBroadcast
from onboard.sinks.recorder import Recorder, create_run_file
from onboard.sinks.status_line import StatusLine
from onboard.tick.scans import Scans
from tracks.brt.file import Brt, load_brt, margin_warning, save_brt
from tracks.brt.solve import compute_brt
from tracks.load import load_track

ROOM_SPEED_M_S = 3.0

_Socket = TypeVar("_Socket", CommandServer, Publisher)


class Real(NamedTuple):
    pose_endpoint: str
    serial_port: str
    scan_endpoint: str | None = None


class Simulated(NamedTuple):
    rig: RigSettings
    waits_to_be_armed: bool


class Outlets(NamedTuple):
    """None means the default."""

    log: Path | None
    picture: Path | None
    telemetry_endpoint: str | None
    command_endpoint: str | None
    state_endpoint: str | None = None
    follow_endpoint: str | None = None


class Session(NamedTuple):
    brt_path: Path
    brt: Brt
    settings: Settings
    where: Real | Simulated
    outlets: Outlets
    security: Security


def find_brt(path: Path | None, car: Car | None, track: str | None = None) -> tuple[Path, Brt]:
    """The BRT at `path`, or else one solved here: of `track`, or a bundled one to suit the car."""
    if path:
        return path, load_brt(path)
    car = car or Car()
    name = "circuit" if car.limits.speed_max_m_s > ROOM_SPEED_M_S else "lab"
    loaded = load_track(track or name)
    warn(*loaded.warnings)
    brt = compute_brt(loaded, car)
    path = cache_folder("brt") / f"{Path(track or name).stem[:50]}-{brt.identity()}.brt"
    save_brt(path, brt)
    return path, brt


def run_session(session: Session) -> Result:
    brt, where = session.brt, session.where
    brt.check_covers(session.settings.car)
    open_link(session.settings.car)  # Refuses a car that its link cannot serve.
    car = session.settings.car  # A simulated car is what its file says, unless it is another.
    untested = isinstance(where, Real) or where.rig.car != car
    warn(margin_warning(brt), car.grip_warning, car.shakedown_warning if untested else "")
    summary, rig = Summary(), None
    with ExitStack() as stack:
        edges: Edges
        if isinstance(where, Real):
            edges = stack.enter_context(
                open_edges(*where[:2], session.security, where.scan_endpoint)
            )
        else:
            process = stack.enter_context(RigProcess(where.rig))
        backend, note = choose_backend(session.brt_path, session.settings)
        if note:
            say(note)
        settings = replace(session.settings, backend=backend)
        loop = build_loop(brt, settings)
        if isinstance(where, Simulated):
            edges = rig = stack.enter_context(connect_rig(where.rig, process))

        description = Description(
            settings,
            brt.recipe,
            brt.identity(),
            str(session.brt_path.resolve()),
            simulated=rig is not None,
            began_ns=time.time_ns(),
            simulation=where.rig.described() if isinstance(where, Simulated) else None,
        )
        states = _open_states(stack, session)
        operators = _open_operators(stack, session, description, states)
        sinks, recorder = _open_sinks(stack, session, description, rig, states, loop.scans)
        drive(loop, edges, operator.together(*operators), [summary, *sinks])
        outcome = rig.finish() if rig else None
        if outcome and math.isfinite(outcome.min_clearance_m):
            recorder.verdict = Verdict(int(outcome.violations), outcome.min_clearance_m)
    return Result(summary, backend, outcome, recorder.name)


def _open_states(stack: ExitStack, session: Session) -> Publisher | None:
    named = session.outlets.state_endpoint
    if named or session.outlets.follow_endpoint:
        return _listen(stack, session, Publisher, named, STATE_ENDPOINT)
    return None


def _open_operators(
    stack: ExitStack, session: Session, description: Description, states: Publisher | None
) -> list[Operator]:
    where, operators = session.where, [signals := stack.enter_context(operator.signals())]
    arms_itself = isinstance(where, Simulated) and not where.waits_to_be_armed
    if arms_itself:
        # A user's driver may well be started after the simulator. In lockstep, time waits for it.
        may_come_later = session.settings.follow and not _in_lockstep(session)
        patience_s = math.inf if may_come_later else operator.ARMING_PATIENCE_S
        operators.append(operator.SelfArming(patience_s=patience_s))
    else:
        operators.append(operator.quit_after_laps)
        say(operator.KEYS_HELP if operator.has_keyboard() else operator.REMOTE_HELP)
    if not _in_lockstep(session):
        operators.append(
            stack.enter_context(operator.keyboard(session.settings.car.limits.speed_max_m_s))
        )
    if endpoint := session.outlets.follow_endpoint:
        demands = stack.enter_context(Subscriber(endpoint, session.security))
        operators.append(
            LockstepDriver(demands, states, signals, may_rearm=not arms_itself)
            if _in_lockstep(session)
            else operator.following(demands)
        )
    named = session.outlets.command_endpoint
    if server := _listen(stack, session, CommandServer, named, COMMAND_ENDPOINT):
        operators.append(operator.Remote(server, description))
    return operators


def _listen(
    stack: ExitStack, session: Session, kind: type[_Socket], named: str | None, default: str
) -> _Socket | None:
    """Only a real car's operator needs a default endpoint that is taken. Lockstep has no pit."""
    if _in_lockstep(session) and not named and default != STATE_ENDPOINT:
        return None
    try:
        return stack.enter_context(kind(named or default, session.security))
    except InputError as error:
        if named or (isinstance(session.where, Real) and default != STATE_ENDPOINT):
            raise
        who = "Your driver" if default == STATE_ENDPOINT else "The pit"
        say(f"{who} cannot hear from this car. {error}")
        return None


def _open_sinks(
    stack: ExitStack,
    session: Session,
    description: Description,
    rig: Rig | None,
    states: Publisher | None,
    scans: Scans | None,
) -> tuple[list[Sink], Recorder]:
    sinks: list[Sink] = [StateBroadcast(states, scans)] if states else []
    outlets = session.outlets
    if publisher := _listen(
        stack, session, Publisher, outlets.telemetry_endpoint, TELEMETRY_ENDPOINT
    ):
        sinks.append(Broadcast(publisher, description))
    file = create_run_file(session.outlets.log)
    sinks.append(
        recorder := stack.enter_context(Recorder(file, description, _in_lockstep(session)))
    )
    say(f"Recording to {file.name}.")
    if session.outlets.picture:
        from onboard.sinks.lap_picture import LapPicture

        picture = LapPicture(session.outlets.picture, session.brt.track, session.settings.car)
        sinks.append(stack.enter_context(picture))
    if rig:
        sinks.append(rig.follow_operator)
    return [*sinks, stack.enter_context(StatusLine())], recorder


def _in_lockstep(session: Session) -> bool:
    return isinstance(session.where, Simulated) and session.where.rig.lockstep
