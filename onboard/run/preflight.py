"""The checks of `onboard check`. They run the real loop for a moment, and never arm it."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median

from msgspec.structs import replace

from dualguard.car.margin import TICK_S
from dualguard.car.record import Car
from dualguard.errors import InputError
from dualguard.real_time import LOOP_PRIORITY, REMEDY, real_time
from dualguard.wire.messages import Quit, Settings, Tick
from dualguard.wire.pose import decode_pose
from firmware_bridge.latch import LinkStatus
from onboard.loop.assembly import build_controller, build_loop
from onboard.loop.drive import drive
from onboard.loop.edges import PLAN_BUDGET_S, Edges
from onboard.loop.gpu import JaxFailure, choose_backend, compare_backends, median_step_ms
from onboard.loop.tuning import settings_for
from onboard.run.finding import Finding, judged
from onboard.run.lidar_check import check_lidar
from onboard.run.odometry_check import check_odometry
from onboard.tick.estimation import Estimate
from onboard.tick.supervisor import Checks, placement_problem
from tracks.brt.file import Brt, margin_warning

LISTEN_S = 1.0
HANDSHAKE_S = 4.0  # An Arduino resets when its port is opened.
ENOUGH_POSES_HZ = 0.9 / TICK_S  # One for each tick.
LEAST_SHARE_OF_POSES = 0.8  # Of a source that the car file says is slower than that.
POSE_JITTER_S = 0.03
SLOWEST_ROUND_TRIP_S = 0.05


def check_cover(brt: Brt, settings: Settings) -> Finding:
    try:
        brt.check_covers(settings.car)
    except InputError as error:
        return Finding("BRT", False, "does not cover the car", str(error))
    found = f"covers '{settings.car.name}', margin {brt.margin.total_m:.3f} m"
    return Finding("BRT", True, found, warning=margin_warning(brt) or None)


def check_grip(car: Car) -> Iterator[Finding]:
    if car.grip_warning:
        yield Finding("grip", True, "not stated in the car file", warning=car.grip_warning)
    if car.shakedown:
        yield Finding("shakedown", True, f"up to {car.shakedown.speed_m_s:g} m/s")
    elif car.shakedown_warning:
        yield Finding("shakedown", True, "none in the car file", warning=car.shakedown_warning)


def check_real_time() -> Finding:
    with real_time(LOOP_PRIORITY) as granted:
        names = "real-time priority", "locked memory"
    if refused := [name for name, given in zip(names, granted, strict=True) if not given]:
        lacking = f"no {' and no '.join(refused)}"
        return Finding("scheduling", True, lacking, warning=f"The loop gets {lacking}. {REMEDY}")
    return Finding("scheduling", True, " and ".join(names))


def check_backend(path: Path, brt: Brt, settings: Settings) -> Finding:
    if settings.backend == "jax":
        return _check_jax(path, settings_for(settings.car, "race", samples=settings.samples))
    backend, note = choose_backend(path, settings)
    step_ms = median_step_ms(brt, build_controller(brt, replace(settings, backend=backend)))
    return _check_step(backend, step_ms, settings.samples, note)


def _check_jax(path: Path, racing: Settings) -> Finding:
    """All that the owner of a GPU needs to report."""
    remedy = "Install the JAX that was built for this GPU, or use --backend cpu."
    try:
        found = compare_backends(path, racing)
    except JaxFailure as failure:
        return Finding("back end", False, str(failure), remedy)
    finding = _check_step("jax", found.jax_ms, racing.samples, str(found))
    return finding if found.agree else finding._replace(ok=False, remedy=remedy)


def _check_step(backend: str, step_ms: float, samples: int, note: str) -> Finding:
    found = f"{backend}, {step_ms:.2f} ms a step at K = {samples}. {note}".strip()
    remedy = "Use fewer --samples, or the machine's highest power mode."
    return judged("back end", step_ms < 1e3 * PLAN_BUDGET_S / 2, found, remedy)


def check_live(brt: Brt, settings: Settings, edges: Edges, has_port: bool) -> Iterator[Finding]:
    loop = build_loop(brt, replace(settings, backend="cpu"))
    ticks: list[Tick] = []
    estimates: list[Estimate] = []
    statuses: list[LinkStatus] = []

    def note(tick: Tick) -> None:
        ticks.append(tick)
        estimates.append(loop.estimate)
        statuses.append(loop.link_status)

    def quit_when_heard(telemetry: object) -> list[Quit]:
        now = ticks[-1].telemetry if ticks else None
        heard = now and now.t > (LISTEN_S if now.link_ready or not has_port else HANDSHAKE_S)
        return [Quit()] if heard else []

    drive(loop, edges, quit_when_heard, [note])
    recent = [tick for tick in ticks if tick.inputs.now_s > ticks[-1].inputs.now_s - LISTEN_S / 2]
    yield from _check_poses(recent, settings, loop.checks)
    if has_port:
        yield _check_link(recent, link := loop.link_status)
        if link.battery_v is not None:
            found = f"{link.battery_v:.1f} V"
            yield Finding("battery", True, found, warning=link.battery_warning or None)
        yield from check_odometry(statuses, ticks[-1].inputs.now_s, settings.car)
    if state := ticks[-1].telemetry.state:
        found = f"x = {state.x:.2f}, y = {state.y:.2f}, yaw = {state.yaw:.2f}"
        problem = placement_problem(loop.checks)
        yield judged("car's place", not problem, found, problem)
    if settings.scans:
        yield from check_lidar(ticks, estimates[-len(recent) :], loop, settings.car)


def _check_poses(ticks: Sequence[Tick], settings: Settings, checks: Checks) -> Iterator[Finding]:
    poses = [
        pose for tick in ticks[1:] for a in tick.inputs.poses if (pose := decode_pose(a.frame))
    ]
    rate_hz = len(poses) / max(ticks[-1].inputs.now_s - ticks[0].inputs.now_s, LISTEN_S / 4)
    if checks.ground_speed_m_s is None and not (poses and ticks[-1].telemetry.state):
        remedy = "Start offboard mocap or localisation; check --pose, --keys and the car's markers."
        yield Finding("pose rate", False, f"no usable poses: {checks.pose_problem}", remedy)
        return
    period_s = settings.car.marker.period_s
    remedy = (
        f"The car file expects {1 / period_s:.0f} Hz. Send poses that often and check that nothing "
        "hides the markers, or calibrate with this source of poses."
    )
    ok = rate_hz >= min(ENOUGH_POSES_HZ, LEAST_SHARE_OF_POSES / period_s)
    yield judged("pose rate", ok, f"{rate_hz:.0f} Hz", remedy)

    sent_s = median([pose.age or 0.0 for pose in poses] or [0.0])
    waited_s = max(tick.telemetry.pose_age_s or 0.0 for tick in ticks)
    found = f"{1e3 * sent_s:.0f} ms when sent, and at most {1e3 * waited_s:.0f} ms more when used"
    longest_wait_s = max(period_s, TICK_S / 2) + POSE_JITTER_S
    ok = sent_s <= settings.car.response.delay_s and waited_s < longest_wait_s
    remedy = "Use a wired or quieter network. If the age when sent is usual, calibrate the delay."
    yield judged("pose age", ok, found, remedy)


def _check_link(ticks: Sequence[Tick], link: LinkStatus) -> Finding:
    if not link.ready:
        return Finding("firmware", False, "not ready", link.problem)
    if not link.stops_alone:
        return Finding("firmware", False, "not known to brake if commands cease", link.warning)
    if not link.steers_stop:
        return Finding("firmware", False, "the mux takes the steering in a stop", link.warning)
    trip_s = median([t.telemetry.round_trip_s for t in ticks if t.telemetry.round_trip_s] or [0.0])
    found = f"handshake done, round trip within {1e3 * trip_s:.0f} ms"
    found += f", {link.bad_frames} damaged frame(s)" if link.bad_frames else ""
    found += "" if link.plays_stop else "; cannot steer a stop if commands cease"
    remedy = "Plug the board straight into the computer, with a short cable."
    finding = judged("firmware", trip_s < SLOWEST_ROUND_TRIP_S, found, remedy)
    return finding._replace(warning=link.warning or None)
