"""What `onboard check` finds of the lidar, from the tick's own picture while the car stands."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dualguard.arrays import Bools, Floats
from dualguard.car.objects.scene import Scene
from dualguard.car.record import Car, Lidar
from dualguard.perception.lidar import LidarPicture
from dualguard.perception.mask import SPREAD_BINS
from dualguard.perception.standing import PAST_M
from dualguard.perception.sweep import BINS, bin_of, sectors_deg
from dualguard.wire.messages import State, Tick
from dualguard.wire.scan import Scan, decode_scan
from onboard.run.finding import Finding, judged
from onboard.run.lidar_fit import fit_lidar, ranges_to_walls_m
from onboard.tick.control_loop import ControlLoop
from onboard.tick.estimation import Estimate
from onboard.tick.lidar_news import AHEAD_DEG, ahead, in_words
from onboard.tick.scans import LONGEST_PERIOD_S
from onboard.tick.supervisor import placement_problem

BRISK_HZ = 8  # Between the lidars that turn at 5 to 7 Hz and those that turn at 10.
LEAST_RETURNS = 30  # Fewer, over a half turn, would miss the least object at 1 m.
DEAD_AHEAD_DEG = 5  # The car's own lane, from about 2 m on.
NEAR_REACH = 0.9  # Of the reach. A wall that is further by the map may truly be out of it.
MISSED_SHARE, LEAST_MISSED = 0.25, 5  # Of the beams at far walls. A few graze a corner, and pass.
BESIDE_M = 0.25  # From the body. Nothing further out is likely to be part of the car.
ON_WALLS, IN_LANE, BETTER_FIT = 0.6, 0.25, 0.1  # Shares of a scan's returns. Choices.
UNWALLED = (
    "Few returns lie on the track's edges, so the lidar's place is not confirmed. That is to be "
    "expected only if the edges are not walls."
)


def check_lidar(
    ticks: Sequence[Tick], recent: Sequence[Estimate], loop: ControlLoop, car: Car
) -> Iterator[Finding]:
    """It ends at a failure that would make what follows it misleading."""
    frames = [frame for tick in ticks for frame in tick.inputs.scans]
    scans = [scan for frame in frames if isinstance(scan := decode_scan(frame), Scan)]
    state, problem = ticks[-1].telemetry.state, loop.checks.scan_problem
    if problem or not (scans and state and loop.scans):
        remedy = "Start the lidar's driver, and check --scan or --scan-topic."
        if frames:
            remedy = "Scans do arrive. Check the lidar and its driver's settings."
        yield Finding("scans", False, f"no usable scans: {problem}", remedy)
        return
    scan, picture, lidar = scans[-1], loop.scans.picture, car.lidar or Lidar()
    angles = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
    bearings = (-angles if lidar.upside_down else angles) - car.lidar_mount.yaw_offset_rad
    bins = np.array([bin_of(bearing) for bearing in bearings.tolist()])
    masked, blind = picture.masked[bins], picture.blind[bins]
    x, y, _ = car.lidar_mount.from_axle(state.x, state.y, state.yaw)
    origin, rays = complex(x, y), np.exp(1j * (state.yaw + bearings))
    ranges = scan.returns_m()

    yield _check_rate(scans)
    yield _check_stamps(lidar)
    yield (mask := _check_mask(sectors_deg(picture.masked)))
    yield (
        view := _check_view(np.where(masked, np.nan, ranges), blind, ticks[-1].telemetry.blind_deg)
    )
    if not (mask.ok and view.ok):
        return
    yield (place := _check_place(loop, car, state, scan, masked))
    if not place.ok:
        return
    walls_m = ranges_to_walls_m(loop.lane, origin, rays, NEAR_REACH * lidar.reach_m)
    yield _check_reach(picture, lidar, scans, np.where(masked | blind, np.inf, walls_m))
    if not placement_problem(loop.checks):
        returned = np.isfinite(ranges)
        ends = origin + ranges[returned] * rays[returned]
        yield _check_setting_off(recent, loop, car, state, ends, bins[returned])


def _check_rate(scans: Sequence[Scan]) -> Finding:
    span_s = scans[-1].t - scans[0].t
    rate_hz = round((len(scans) - 1) / span_s, 1) if span_s > 0 else 0.0
    rate = f"{rate_hz:.{int(rate_hz < BRISK_HZ)}f} Hz" if rate_hz else "only one"
    found, least_hz = f"{rate}, {len(scans[-1].ranges):,} beams", 1 / LONGEST_PERIOD_S
    faster = "Set the lidar to turn at 10 Hz or more, and check that no scans are lost on the way."
    if rate_hz < least_hz:
        return Finding("scans", False, found, f"The car needs {least_hz:g} Hz at least. {faster}")
    slowly = f"With so few scans, the car drives slowly. {faster}"
    return Finding("scans", True, found, warning=slowly if rate_hz < BRISK_HZ else None)


def _check_stamps(lidar: Lidar) -> Finding:
    if lidar.stamps_late_s is None:
        found = "not measured, so each run finds them anew; give offboard calibrate such a run"
        return Finding("scans' stamps", True, found)
    way = {None: "", False: ", sweep not reversed", True: ", sweep reversed"}[lidar.reversed_sweep]
    found = f"{lidar.stamps_late_s:+.3f} s after the first beam{way}, by the car file"
    return Finding("scans' stamps", True, found)


def _check_mask(sectors: Sequence[tuple[int, int]]) -> Finding:
    found = f"{in_words(sectors)}, counted to the left of the nose" if sectors else "none"
    covered = ahead(sectors, DEAD_AHEAD_DEG)
    remedy = (
        f"The lidar is blind ahead, {in_words(covered)}: those beams end on the car itself, or are "
        "in mask_deg. Clean its window, move what is in its way, and check [lidar] in the car file."
    )
    return judged("lidar's mask", not covered, found, remedy)


def _check_view(ranges: Floats, blind: Bools, sectors: Sequence[tuple[int, int]]) -> Finding:
    found = f"{blind.mean():.0%} of the beams are blind"
    if (count := np.isfinite(ranges).sum()) < LEAST_RETURNS:
        remedy = (
            f"Only {count} of {len(ranges):,} beams have a return, which is too few to drive by. "
            "Uncover the lidar, and check its driver's range_min and range_max."
        )
        return Finding("lidar's view", False, found, remedy)
    found += f", {in_words(sectors)}" if sectors else ""
    advice = (
        "the map's walls do not come back there. Clean its window, look for walls that are black, "
        "shiny or missing, and check that reach_m under [lidar] is no more than it can see."
    )
    if covered := ahead(sectors, DEAD_AHEAD_DEG):
        remedy = f"The lidar is blind ahead, {in_words(covered)}: {advice}"
        return Finding("lidar's view", False, found, remedy)
    beside = ahead(sectors, AHEAD_DEG)
    warning = f"The car may slow or wait in bends. The lidar is blind {in_words(beside)}: {advice}"
    return Finding("lidar's view", True, found, warning=warning if beside else None)


def _check_place(loop: ControlLoop, car: Car, state: State, scan: Scan, masked: Bools) -> Finding:
    stated, best = fit_lidar(loop.lane, car, state, scan, masked)
    found, remedy = f"{stated.on_walls:.0%} of the returns lie on the map's walls", ""
    if best.on_walls > max(ON_WALLS, stated.on_walls + BETTER_FIT):
        remedy = (
            f"{best.on_walls:.0%} would with forward_m = {best.forward_m:.2f}, "
            f"left_m = {best.left_m:.2f}, yaw_rad = {best.yaw_rad:.2f} and "
            f"upside_down = {str(best.upside_down).lower()} under [lidar] in the car file. "
            "Measure the lidar's place, and check the localisation too."
        )
    elif stated.in_lane > IN_LANE:
        remedy = (
            f"{stated.in_lane:.0%} lie inside the lane, where the car would avoid them. Clear the "
            "lane, and check the localisation and the map. If they are on the car, give their "
            "bearings as mask_deg under [lidar] in the car file."
        )
    unwalled = None if remedy or stated.on_walls > ON_WALLS else UNWALLED
    return judged("lidar's place", not remedy, found, remedy)._replace(warning=unwalled)


def _check_reach(
    picture: LidarPicture, lidar: Lidar, scans: Sequence[Scan], walls_m: Floats
) -> Finding:
    """A short sure range may only mean that no wall in view is further."""
    returned = [np.isfinite(s.returns_m()) for s in scans if len(s.ranges) == len(walls_m)]
    far = (walls_m > picture.sure_m) & np.isfinite(walls_m)
    missed = (far & (np.mean(returned, axis=0) < 0.5)).sum()
    found = f"walls come back within {picture.sure_m:.1f} m, of a reach of {lidar.reach_m:g} m"
    if missed < max(LEAST_MISSED, MISSED_SHARE * far.sum()):
        untried = picture.sure_m < NEAR_REACH * lidar.reach_m
        return Finding("lidar's reach", True, found + "; few in view are further" * untried)
    warning = (
        f"{missed / far.sum():.0%} of the beams at walls beyond {picture.sure_m:.1f} m do not come "
        "back. If the lidar would miss an object there too, set "
        f"reach_m = {picture.sure_m:.1f} under [lidar] in the car file."
    )
    return Finding("lidar's reach", True, found, warning=warning)


def _check_setting_off(
    recent: Sequence[Estimate], loop: ControlLoop, car: Car, at: State, ends: Floats, bins: Floats
) -> Finding:
    """`ends` are the places of the last scan's returns, and `bins` their bearings."""
    if any(map(loop.lets_set_off, recent)):
        return Finding("setting off", True, "the guard would let the car go")
    found, last = "the guard would hold the car where it stands", recent[-1]
    scene = last.surroundings.scene
    emptied = last.surroundings._replace(scene=Scene(views=scene.views))
    if not loop.lets_set_off(last._replace(surroundings=emptied)):
        remedy = (
            "The lidar has not seen the floor just ahead to be free. Check its view and its mask, "
            "and that its beams are at most a few degrees apart."
        )
        return Finding("setting off", False, found, remedy)

    discs, body = scene.discs[:, :2] @ (1, 1j), car.body
    seen = (discs - complex(at.x, at.y)) * np.exp(-1j * at.yaw)
    along_m = np.maximum(seen.real - body.front_m, -body.rear_overhang_m - seen.real)
    gaps_m = np.hypot(along_m.clip(0), (abs(seen.imag) - body.width_m / 2).clip(0))
    gaps_m[seen.real < (body.front_m - body.rear_overhang_m) / 2] = math.inf  # It has been passed.
    nearest_m = gaps_m.min(initial=math.inf)
    thing = f"Something is {nearest_m:.2f} m from the body" if nearest_m < 1 else "A car is near"
    remedy = f"{thing}. Clear the lane, or move the car."
    near, marked = discs[gaps_m < BESIDE_M], np.zeros(BINS, bool)
    on_it = (abs(ends[:, None] - near) < PAST_M).any(axis=1)
    marked[(bins[on_it, None] + np.arange(-SPREAD_BINS, SPREAD_BINS + 1)) % BINS] = True
    if (sectors := sectors_deg(marked)) and not ahead(sectors, DEAD_AHEAD_DEG):
        remedy += (
            f" If it is part of the car, add {[list(sector) for sector in sectors]} to mask_deg "
            "under [lidar] in the car file, and see that [body] includes it."
        )
    return Finding("setting off", False, found, remedy)
