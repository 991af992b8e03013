import csv
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace as changed

from calibration.car_file import load_car
from dualguard.car.limits import ellipse
from dualguard.car.models import model_of
from dualguard.obstacle import Obstacle
from dualguard.wire.messages import Mode, Notice, Quit, Settings, Simulation, Stop
from dualguard.wire.run_log import RunWriter, Verdict
from offboard.report import charts, facts
from offboard.report.comparison import compare
from offboard.report.export import write_csv
from offboard.report.history import read_history
from offboard.report.lap_limits import lap_limits
from offboard.report.page import write_page
from onboard.hil.campaign import worst_case_rig
from onboard.hil.choices import Sight, Traffic
from onboard.loop.operator import SelfArming, together
from tests.browser import chromium
from tests.scenes import circuit, describe, lab, record, stadium
from tracks.brt.update import Resolver
from tracks.zones import Zone

HOSTILE = "<script>document.title='x'</script><i>赛道</i>"


@pytest.fixture(scope="module")
def two_laps(tmp_path_factory):
    """The ticks, and what the simulator saw."""
    rig = worst_case_rig(lab(), 0)
    ticks = record(tmp_path_factory.mktemp("run") / "laps.mcap", lab(), rig=rig, laps=2)
    return ticks, rig.world.outcome


@pytest.fixture
def history(two_laps, tmp_path):
    """Those laps as a run file, with whatever a test would have different."""

    def make(telemetry=lambda now: now, ticks=slice(None), verdict=None, name="run", **described):
        description = changed(describe(lab(), Settings(lab().car)), **described)
        with (tmp_path / f"{name}.mcap").open("wb") as file:
            writer = RunWriter(file, description)
            writer.append(t._replace(telemetry=telemetry(t.telemetry)) for t in two_laps[0][ticks])
            writer.finish(verdict)
        return read_history(Path(file.name))

    return make


@pytest.mark.long
def test_two_runs_are_compared_in_a_page_that_needs_nothing_else(cli_here, tmp_path):
    zone = Zone(name=HOSTILE, from_m=1.0, to_m=3.0, overtake=False)
    named = replace(lab(), track=replace(lab().track, name=HOSTILE, zones=(zone,)))
    crate = (Obstacle("<b>crate</b>", -2.4, -0.2, 0.3),)
    update = Resolver(replace(named, table=named.table.copy())).update_for(crate)
    timed = {40: [Notice(crate), update], 45: [Stop()]}
    news = lambda now: timed.get(round(50 * now.t), []) if now else []  # noqa: E731
    lap = record(tmp_path / "圈.mcap", named)
    operator = together(SelfArming(), news)
    stop = record(tmp_path / "=1+1.mcap", named, operator=operator)
    done = cli_here("offboard", "report", "圈.mcap", "=1+1.mcap", "--csv", "ticks.csv")
    assert (done.returncode, "Glyph" in done.stderr) == (0, False), done.stderr

    page = tmp_path / "圈.html"
    addresses = re.findall('(?:src|srcset|href)="(.{5})', page.read_text("utf-8"))
    assert set(addresses) == {"data:"}
    with chromium() as browser:
        browser.get(page.as_uri())
        shown = browser.find_element("tag name", "body").text
        widths = browser.execute_script("return [...document.images].map(i => i.naturalWidth)")
        assert browser.find_elements("css selector", "script, b, i") == []
    assert f"Best laps on {HOSTILE}" in shown
    assert "Where B gained on A" in shown and "No whole lap" in shown
    assert "With <b>crate</b> there, the lane is blocked" in shown
    assert f"best {lap[-1].telemetry.last_lap_s:.2f} s" in shown
    assert "Most is to be gained from the top speed" in shown and "Sector times" in shown
    assert "<i>赛道</i>" in shown.partition("Zones")[2].partition("no overtaking")[0]
    assert min(widths) > 500

    with (tmp_path / "ticks.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["run"] for row in rows] == ["圈.mcap"] * len(lap) + ["'=1+1.mcap"] * len(stop)
    assert float(rows[200]["steer_rad"]) == pytest.approx(lap[200].telemetry.steer_rad, abs=1e-6)
    assert rows[200]["mode"] == "driving"


def test_time_is_shown_as_lost_where_it_was_lost(history):
    reference = history()
    lap = reference.best_lap
    stations_m = lab().track.locate(reference.points[lap.rows]).station_m
    slow_s = reference.columns["t"][lap.rows][(stations_m > 4) & (stations_m < 6)][[0, -1]]
    lost_s = 0.2 * (slow_s[1] - slow_s[0])

    def dawdling(now):
        late_s = np.interp(now.t, slow_s, [0, lost_s])
        return changed(now, t=now.t + float(late_s))

    (comparison,) = compare([reference, history(dawdling)])
    ahead_s = np.cumsum(comparison.gains_s(comparison.traces[1]))
    assert lap.number == 2
    assert comparison.traces[0].step_s.sum() == pytest.approx(lap.time_s, abs=0.02)
    assert ahead_s[comparison.stations_m < 3.9] == pytest.approx(0, abs=1e-6)
    assert ahead_s[comparison.stations_m > 6.1] == pytest.approx(-lost_s, abs=1e-6)


def test_a_drive_from_anywhere_shares_the_axis_and_another_track_gets_its_own(history):
    whole = history()
    part = history(lambda now: changed(now, laps=0), ticks=slice(400, 700))  # Over the start line.
    elsewhere = replace(whole, track=stadium(6, 2.0, 1.8))
    together_on_lab, alone = compare([whole, elsewhere, part])
    assert [[trace.run for trace in each.traces] for each in (together_on_lab, alone)] == [
        [0, 2],
        [1],
    ]
    first_m, last_m = lab().track.locate(part.points[[0, -1]]).station_m
    along_m, driven = together_on_lab.stations_m, np.isfinite(together_on_lab.traces[1].step_s)
    assert driven[(along_m > first_m + 0.05) | (along_m < last_m - 0.05)].all()
    assert not driven[(along_m < first_m) & (along_m > last_m)].any()
    assert np.nansum(together_on_lab.traces[1].step_s) == pytest.approx(6.0, abs=0.1)


def test_only_what_differs_between_runs_is_listed(history):
    car = lab().car
    slow = changed(car, limits=changed(car.limits, speed_max_m_s=1.2))
    calm = history(simulation=Simulation("none", (), car))
    rough = history(
        settings=Settings(car, seed=7), simulation=Simulation("worst", ("pose-loss@3",), slow)
    )
    lines = [history(settings=Settings(car, line=((0, 0, speed),) * 300)) for speed in (1, 2)]
    assert facts.differences([calm, calm]) == {}
    assert all(cell.startswith("300 items") for cell in facts.differences(lines)["line"])
    assert facts.differences([calm, rough]) == {
        "seed": ["0", "7"],
        "simulation.disturbance": ["none", "worst"],
        "simulation.faults": ["none", "pose-loss@3"],
        "simulation.car.limits.speed_max_m_s": [facts.ABSENT, "1.2"],
    }


def test_the_true_clearance_is_given_where_known_and_the_estimate_is_close(history, two_laps):
    true_m = two_laps[1].min_clearance_m
    real, simulated = history(), history(verdict=Verdict(0, true_m))
    assert real.columns["clearance_m"][5:].min() == pytest.approx(true_m, abs=0.03)
    assert "Least clearance, true" not in facts.results([real])
    shown = facts.results([real, simulated])["Least clearance, true"]
    assert shown == [facts.ABSENT, f"{true_m:.3f} m"]


def test_a_stop_is_not_painted_as_filter_action(history):
    def steering_only_to_stop(now):
        return changed(
            now, wanted_steer_rad=now.steer_rad + (now.mode is Mode.BRAKING), wanted_speed_m_s=None
        )

    run = history(steering_only_to_stop)
    assert facts.results([run])["Output filter"] == ["acted in 0.0% of ticks"]
    (legend,) = charts.laps_chart(run).legends
    assert [text.get_text() for text in legend.texts] == ["a stop began"]


def test_grip_is_drawn_against_the_ellipse_that_the_safe_set_counts_on(history):
    def braking_to_the_left(now):
        share = 1.0 if now.t < 10 else 0.5
        return changed(now, cornering_m_s2=3.0, acceleration_m_s2=-1.0, ellipse_share=share)

    racer = load_car("f1tenth")
    axes = charts.grip_chart(history(braking_to_the_left, settings=Settings(racer))).axes[0]
    assert np.unique(axes.collections[0].get_offsets(), axis=0).tolist() == [[-3.0, -1.0]]
    counted_on = np.array(ellipse(model_of(racer).limits, 1.4))
    assert counted_on[0] < racer.grip.cornering_m_s2
    for line, share in zip(axes.lines, (1.0, 0.5), strict=True):
        across, along = line.get_data()
        assert [across.max(), -along.min(), along.max()] == pytest.approx(share * counted_on)
    assert not charts.grip_chart(history(braking_to_the_left)).axes[0].lines


def test_the_colours_span_the_speeds_that_were_driven(history):
    def between_2_and_3(now):
        speed = 2.5 + 0.5 * np.sign(np.sin(now.t)) if now.t > 1 else now.t
        return changed(now, state=now.state and changed(now.state, speed=float(speed)))

    run = history(between_2_and_3, settings=Settings(load_car("f1tenth")))
    assert charts.laps_chart(run).axes[0].collections[0].get_clim() == (2.0, 3.0)


def test_the_pace_and_the_floors_grip_are_drawn_and_come_last_in_the_csv(history, tmp_path):
    run = history(lambda now: changed(now, pace=0.8, floor_grip=0.9 if now.t > 5 else None))
    drawn = charts.signals_chart(run, 8).axes[-1].lines
    assert [line.get_ydata()[-1] for line in drawn] == [0.8, 0.9]
    write_csv(tmp_path / "ticks.csv", [run])
    head, first, *_, last = csv.reader((tmp_path / "ticks.csv").read_text().splitlines())
    assert head[27:31] == ["moved_by_scans_m", "events", "pace", "floor_grip"]
    assert (first[29:31], last[29:31]) == (["0.8", ""], ["0.8", "0.9"])


@pytest.mark.parametrize("name", ["v2/run.mcap", "v3/run.mcap", "v3-7002892/scans.mcap"])
def test_the_limits_of_an_older_run_are_found(name):
    old = read_history(Path(__file__).parents[2] / "stored" / name)
    limits = lap_limits(old, old.best_lap)
    driven_m = np.hypot(*np.diff(limits.points, axis=0).T).sum()
    assert sum(cost.length_m for cost in limits.costs) == pytest.approx(driven_m, rel=0.1)


def test_a_run_of_format_1_is_reported_without_a_warning(tmp_path):
    old = read_history(Path(__file__).parents[2] / "stored/v1/run.mcap")
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        write_page(tmp_path / "old.html", [old])
    page = (tmp_path / "old.html").read_text("utf-8")
    assert "Along the lap" in page and "Grip used" not in page


def test_a_run_with_no_poses_and_no_laps_is_reported_and_never_overwritten(cli_here, tmp_path):
    run = tmp_path / "idle.mcap"
    record(run, lab(), operator=lambda now: [Quit()])
    assert cli_here("offboard", "report", run).returncode == 0
    assert "never drove" in (tmp_path / "idle.html").read_text("utf-8")
    before = run.read_bytes()
    assert cli_here("offboard", "report", run, "-o", run).returncode == 2
    assert run.read_bytes() == before


@pytest.mark.long
def test_a_report_draws_the_boxes_where_they_stood_and_an_overtake(tmp_path):
    rig = worst_case_rig(circuit(), 0, traffic=Traffic(boxes=3, rivals=4, sight=Sight.LIDAR))
    boxes = rig.world.objects.boxes.mean(axis=1)
    path, settings = tmp_path / "run.mcap", {"cost": "race", "scans": True, "overtake": True}
    record(path, circuit(), rig=rig, laps=2, **settings)
    run = read_history(path)
    drawn = np.array([complex(each.x, each.y) for each in run.met.standing])
    assert abs(boxes[:, None] - drawn).min(axis=1).max() < 0.3
    assert [each.kind.value for each in run.met.standing] == ["standing"] * 3
    assert run.met.overtake[0].relative.real > 0 > run.met.overtake[-1].relative.real
    write_page(tmp_path / "run.html", [run])
    page = (tmp_path / "run.html").read_text("utf-8")
    assert "Objects and moved walls" in page and "The fastest overtake" in page
