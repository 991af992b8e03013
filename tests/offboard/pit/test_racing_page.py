"""The page beside a racing car that stands, and whose telemetry each test fills in."""

import base64
import io
import re
from dataclasses import replace

import numpy as np
import pytest
from msgspec.structs import replace as changed
from PIL import Image
from selenium.webdriver import Keys

from dualguard.obstacle import Obstacle
from dualguard.wire.messages import Pace, Stop
from offboard.live.remote_car import HISTORY
from onboard.tick.reporter import Reporter
from tests.browser import chromium
from tests.live_car import live_car, wait_until
from tests.offboard.pit.test_page import (
    HOSTILE,
    drawing,
    is_stale,
    pit,
    press_arm,
    script_errors,
    text,
)
from tests.scenes import circuit
from tracks.zones import Zone

ZONE = Zone(name=HOSTILE, from_m=40.0, to_m=47.0, overtake=False)


@pytest.fixture(scope="module")
def watched():
    zoned = replace(circuit(), track=replace(circuit().track, zones=(ZONE,)))
    with live_car(zoned) as car, pit(car) as server, chromium() as browser:
        browser.get(server.url)
        wait_until(lambda: not is_stale(browser))
        browser.find_element("id", "fit").click()
        yield car, server, browser
        assert script_errors(browser) == []


@pytest.fixture
def told(monkeypatch):
    """Whatever is put in here replaces that field of the telemetry."""
    fields, telemetry = {}, Reporter.telemetry
    monkeypatch.setattr(
        Reporter, "telemetry", lambda *a, **k: changed(telemetry(*a, **k), **fields.copy())
    )
    return fields


def test_the_pace_dial_sets_the_car_and_follows_it(watched, told):
    car, _, browser = watched
    dial = browser.find_element("id", "pace")
    dial.send_keys(Keys.HOME)
    wait_until(lambda: car.now.pace == 0.3)
    dial.send_keys(Keys.END)
    wait_until(lambda: car.now.pace == 1.0)
    told.update(pace=0.72, floor_grip=0.74)
    wait_until(lambda: dial.get_attribute("value") == "0.72")
    assert (text(browser, "pace-text")[:3], text(browser, "floor")[:3]) == ("72%", "74%")
    assert [each.share for each in car.heard if isinstance(each, Pace)] == [0.3, 1.0]


def test_laps_are_listed_and_the_best_outlasts_the_list(watched, told):
    _, server, browser = watched

    def end_lap(number, time_s):
        told.update(laps=number, last_lap_s=time_s)
        wait_until(lambda: (number, time_s) in list(server.car.laps))

    def listed(selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(li => li.textContent)"
        return browser.execute_script(script, f"#lap-list {selector}")

    assert text(browser, "best-lap") == "none yet"
    for number, time_s in enumerate((14.5, 12.25, 13.0), 1):
        end_lap(number, time_s)
    wait_until(lambda: listed("li") == ["Lap 3 13.00 s", "Lap 2 12.25 s", "Lap 1 14.50 s"])
    assert listed(".best") == ["Lap 2 12.25 s"]
    for number in range(4, HISTORY + 4):
        end_lap(number, 13.0)
    browser.refresh()
    wait_until(lambda: text(browser, "best-lap") == "12.25 s, lap 2" and not is_stale(browser))
    browser.find_element("id", "fit").click()


def pixels(browser):
    image = Image.open(io.BytesIO(base64.b64decode(drawing(browser).partition(",")[2])))
    return np.array(image.convert("RGB"), int).reshape(-1, 3)


def key_colour(browser, name):
    script = (
        "const s = getComputedStyle(arguments[0]); return s.backgroundImage + s.backgroundColor"
    )
    style = browser.execute_script(script, browser.find_element("css selector", f"#legend .{name}"))
    return np.array(re.findall(r"\d+", style.partition("rgb")[2])[:3], int)


def test_the_legend_has_what_the_map_draws_and_a_backup_stop_is_not_like_a_wall(watched, told):
    _, _, browser = watched
    for words in "our car", "its trail", "cone", "backup stop", "zone":
        assert words in browser.find_element("id", "legend").text
    colours = [key_colour(browser, name) for name in ("backup", "cone")]
    assert not any((pixels(browser) == colour).all(axis=1).any() for colour in colours)
    told.update(backup=((-5.0, -7.5), (5.0, -7.5)), obstacles=(Obstacle("cone", 8.0, -7.5, 0.3),))
    for colour in *colours, key_colour(browser, "car"):
        wait_until(lambda colour=colour: (pixels(browser) == colour).all(axis=1).any())
    assert np.ptp(colours[0]) > 100  # The walls are a pale grey.


def test_a_zone_is_drawn_with_its_name_as_text(watched):
    _, _, browser = watched
    browser.execute_script(
        "const pen = map.getContext('2d'), write = pen.fillText; window.written = new Set();"
        "pen.fillText = (text, ...at) => (written.add(text), write.call(pen, text, ...at));"
    )
    name, label = wait_until(lambda: browser.execute_script("return [...written]"))
    assert name.startswith("<img src=x") and label == "no overtaking"
    assert browser.find_elements("css selector", "img") == [] and browser.title == "DualGuard pit"
    red, green, blue = pixels(browser).T
    assert ((green > red + 30) & (abs(green - blue) < 15)).sum() > 1500  # Its tint.


def test_the_status_gives_the_reason_for_a_stop_as_a_sentence(watched):
    car, server, browser = watched
    press_arm(browser, car)
    server.car.send(Stop())
    wait_until(lambda: text(browser, "reason") == "The operator asked.")
    assert "_" not in browser.find_element("tag name", "aside").text
