import base64
import http.client
import io
import json
import math
import threading
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from selenium.webdriver import ActionChains, Keys

from calibration.car_file import load_car
from dualguard.car.actuation import VescSettings
from dualguard.car.record import Car
from dualguard.obstacle import CONE_RADIUS_M, Obstacle
from dualguard.wire.messages import Activity, Mode, Renew, Stop
from firmware_bridge.vesc import emulator
from offboard.live.updater import TableUpdater
from offboard.pit.server import PitServer
from offboard.pit.views import unsafe_png
from onboard.tick.activity import Activities, Doing
from onboard.tick.surroundings import Perception, Surroundings
from tests.browser import chromium
from tests.live_car import live_car, wait_until
from tests.scenes import lab, stadium
from tracks.brt.solve import compute_brt

HOSTILE = '<img src=x onerror="document.title=1"><b>lab</b>'
# Their gap is wider than the car, but leaves no safe lap.
GATE = Obstacle("left", 0.3, -0.95, 0.25), Obstacle("right", 0.3, -1.75, 0.25)


@contextmanager
def pit(car):
    with (
        car.remote() as remote,
        TableUpdater(remote) as updater,
        PitServer(0, remote, updater) as server,
    ):
        threading.Thread(target=server.serve_forever).start()
        try:
            yield server
        finally:
            server.shutdown()


def text(browser, name):
    return browser.find_element("id", name).get_attribute("textContent")


def is_stale(browser):
    return browser.find_element("id", "banner").is_displayed()


def press_arm(browser, car, button="arm"):
    """A click on a button that a moment of staleness has disabled does nothing, so repeat it."""
    wait_until(lambda: car.now.mode is Mode.DRIVING or browser.find_element("id", button).click())


def point_at(browser, x, y):
    """Moves the mouse to a place on the floor, while the page shows the whole of `lab`."""
    canvas = browser.find_element("id", "map")
    west, south, east, north = lab().track.lane.bounds
    scale = 0.94 * min(
        canvas.size["width"] / (east - west), canvas.size["height"] / (north - south)
    )
    across, down = (x - (west + east) / 2) * scale, ((south + north) / 2 - y) * scale
    return ActionChains(browser, duration=0).move_to_element_with_offset(canvas, across, down)


def drawing(browser):
    return browser.execute_script("return map.toDataURL()")


def red_pixels(browser):
    image = Image.open(io.BytesIO(base64.b64decode(drawing(browser).partition(",")[2])))
    red, green, blue = np.array(image.convert("RGB"), int).T
    return int(((red > green + 40) & (abs(green - blue) < 20)).sum())


def script_errors(browser):
    return [entry for entry in browser.get_log("browser") if "Uncaught" in str(entry)]


def test_the_page_watches_stops_and_arms_the_car_which_stops_when_the_page_closes():
    # On a wide ring, the car can be armed again wherever it happens to stop.
    named = compute_brt(replace(stadium(1, 2.0, 1.6), name=HOSTILE), Car(), cell_m=0.06)
    with live_car(named) as car, pit(car) as server, chromium() as browser:
        browser.switch_to.new_window("tab")
        browser.get(server.url)
        wait_until(lambda: text(browser, "track") == HOSTILE)
        assert browser.find_elements("css selector", "h1 *") == []
        assert browser.title == "DualGuard pit"

        press_arm(browser, car)
        parked = drawing(browser)
        wait_until(lambda: text(browser, "speed").startswith("1.") and drawing(browser) != parked)
        wait_until(lambda: car.heard.count(Renew()) >= 3)

        for stop in (
            lambda: browser.find_element("id", "stop").click(),
            lambda: ActionChains(browser).send_keys(Keys.SPACE).perform(),
        ):
            stop()
            wait_until(
                lambda: car.now.mode is Mode.DISARMED and text(browser, "mode") == "disarmed"
            )
            assert car.now.stop_reason == "operator"
            press_arm(browser, car)

        assert script_errors(browser) == []
        browser.close()
        car.renews_itself = False
        wait_until(lambda: car.now.mode is Mode.DISARMED)
        assert car.now.stop_reason == "operator_lost"
    assert car.result.outcome.violations == 0


@pytest.mark.long
def test_cones_are_added_dragged_and_removed_and_a_silent_car_looks_stale():
    with live_car(lab()) as car, pit(car) as server, chromium() as browser:
        browser.get(server.url)
        wait_until(lambda: not is_stale(browser))
        clear = wait_until(lambda: red_pixels(browser))

        def cone_is_at(*places):
            found = [(cone.x, cone.y) for cone in car.now.mapped_obstacles]
            shown = text(browser, "obstacles") == str(len(places)) and not is_stale(browser)
            return shown and len(found) == len(places) and np.allclose(found, places, atol=0.02)

        point_at(browser, 0.2, -1.7).double_click().perform()
        wait_until(lambda: cone_is_at((0.2, -1.7)))
        point_at(browser, 0.2, -1.7).click_and_hold().perform()
        point_at(browser, 0.5, -1.0).release().perform()
        wait_until(lambda: cone_is_at((0.5, -1.0)))
        wait_until(lambda: red_pixels(browser) > 1.02 * clear)
        beside = 0.5, -1.0 - CONE_RADIUS_M - 0.04  # Some 5 pixels off its rim.
        point_at(browser, *beside).double_click().perform()
        wait_until(lambda: cone_is_at((0.5, -1.0), beside))
        point_at(browser, *beside).double_click().perform()
        wait_until(lambda: cone_is_at((0.5, -1.0)))
        point_at(browser, 0.5, -1.0).double_click().perform()
        wait_until(cone_is_at)
        wait_until(lambda: red_pixels(browser) < 1.01 * clear)

        car.quitting = True
        wait_until(lambda: "No data from the car" in text(browser, "banner") and is_stale(browser))
        assert not browser.find_element("id", "arm").is_enabled()


@pytest.fixture(scope="module")
def served():
    with live_car(lab()) as car, pit(car) as server:
        yield car, server


def test_the_view_zooms_pans_and_follows_and_a_phone_shows_the_map_and_stop_either_way_up(served):
    car, server = served
    with chromium() as browser:
        browser.get(server.url)

        def scale():  # Pixels for each metre, as the scale bar gives it.
            script = "return parseFloat(scale.style.width) / parseFloat(scale.textContent)"
            return browser.execute_script(script)

        def colour_at(right, down):  # From the middle of the map.
            script = "return [...map.getContext('2d').getImageData(...arguments, 1, 1).data]"
            size = browser.find_element("id", "map").size
            return browser.execute_script(
                script, size["width"] / 2 + right, size["height"] / 2 + down
            )

        def shows_the_car_at(right, down):  # The white of its body, just ahead of the rear axle.
            return colour_at(right + 0.1 * scale(), down) == [244, 246, 248, 255]

        whole = wait_until(scale)
        browser.find_element("id", "zoom-in").click()
        wait_until(lambda: scale() == pytest.approx(1.5 * whole, rel=0.01))
        assert not shows_the_car_at(0, 0)
        browser.find_element("id", "follow").click()
        wait_until(lambda: shows_the_car_at(0, 0))
        canvas = browser.find_element("id", "map")
        ActionChains(browser, duration=0).drag_and_drop_by_offset(canvas, 150, -90).perform()
        wait_until(lambda: shows_the_car_at(150, -90))
        browser.find_element("id", "fit").click()
        wait_until(lambda: scale() == pytest.approx(whole, rel=0.01))

        phone = {"width": 360, "height": 640, "deviceScaleFactor": 2, "mobile": True}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
        assert browser.execute_script("return track.scrollWidth <= track.clientWidth")
        assert browser.execute_script("return document.documentElement.scrollWidth") == 360
        assert browser.execute_script("return document.elementFromPoint(180, 620).id") == "stop"

        for width, height in (844, 390), (640, 320):
            sideways = phone | {"width": width, "height": height}
            browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", sideways)
            for scrolled in 0, 400:
                browser.execute_script("scrollTo(0, arguments[0])", scrolled)
                shown = browser.execute_script("return map.getBoundingClientRect()")
                assert (shown["top"], shown["height"]) == (0, height)
                assert shown["width"] > 0.6 * width
                script = "return document.elementFromPoint(innerWidth - 50, innerHeight - 20).id"
                assert browser.execute_script(script) == "stop"
            assert browser.execute_script("return document.documentElement.scrollWidth") == width
        assert not browser.find_element("id", "pace").is_displayed()  # This car has no grip.
        assert script_errors(browser) == []
    assert car.heard == []


def ask(server, method, path, body=None, **headers):
    connection = http.client.HTTPConnection(*server.server_address)
    connection.request(method, path, body, headers)
    answer = connection.getresponse()
    return answer.status, answer.read(), answer.headers


def test_another_web_page_can_neither_operate_read_nor_frame_the_pit(served):
    car, server = served
    rebound = f"elsewhere.example:{server.server_port}"
    assert server.server_address[0] == "127.0.0.1"
    for headers in (
        {},
        {"Origin": "null"},
        {"Origin": "http://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": f"http://{rebound}", "Host": rebound},
    ):
        assert ask(server, "POST", "/arm", **headers)[0] == 403
    assert ask(server, "GET", "/state", Host=rebound)[0] == 403
    assert ask(server, "GET", "/arm")[0] == 404
    assert "frame-ancestors 'none'" in ask(server, "GET", "/")[2]["Content-Security-Policy"]
    assert car.heard == []


def test_bad_requests_are_refused_or_explained(served):
    _, server = served
    own = {"Origin": server.url.rstrip("/")}
    _, body, _ = ask(server, "POST", "/add", '{"x": 40, "y": 0}', **own)
    assert "not on the lane" in json.loads(body)["problem"]
    assert ask(server, "POST", "/add", '{"x": "here"}', **own)[0] == 400
    assert ask(server, "POST", "/quit", **own)[0] == 400
    assert ask(server, "POST", "/demand", '{"speed": 1e999, "steer": 0}', **own)[0] == 400
    assert ask(server, "POST", "/demand", '{"type": "arm"}', **own)[0] == 400
    assert ask(server, "POST", "/cap", '{"speed_m_s": -1}', **own)[0] == 400
    assert ask(server, "POST", "/pace", '{"share": 1.5}', **own)[0] == 400
    assert ask(server, "GET", "/unsafe?west=0&south=0&east=0&north=1&yaw=0")[0] == 400
    assert ask(server, "GET", "/../server.py")[0] == 404


def test_the_unsafe_region_is_that_of_the_heading_with_north_up():
    def opacity(yaw):  # Of a window over the wide straight's southern half.
        image = Image.open(io.BytesIO(unsafe_png(lab(), 0.0, -2.05, 0.1, -1.35, yaw)))
        return np.array(image.convert("RGBA"))[:, 0, 3]

    along, at_the_wall = opacity(0.0), opacity(-math.pi / 2)
    assert along[0] == 0 < along[-1]
    assert (at_the_wall > 0).sum() > 2 * (along > 0).sum()


def test_speed_widens_the_amber_region_of_a_car_with_grip_and_leaves_the_red():
    racing = compute_brt(stadium(4, 2.0, 2.2), load_car("f1tenth"), cell_m=0.12)

    def counts(speed):  # Of red pixels and of clear ones.
        image = Image.open(io.BytesIO(unsafe_png(racing, -2, -3, 4, -1, 0.0, speed)))
        _, green, _, opacity = np.array(image.convert("RGBA")).T
        return (green < 100).sum(), (opacity == 0).sum()

    (slow_red, slow_clear), (fast_red, fast_clear) = counts(1.0), counts(5.0)
    assert fast_red == pytest.approx(slow_red, rel=0.02)
    assert 0 < fast_clear < 0.7 * slow_clear


@pytest.mark.long
def test_the_page_marks_a_low_battery(monkeypatch):
    monkeypatch.setattr(emulator, "FULL_BATTERY_V", 10.4)
    brt = compute_brt(lab().track, Car(link=VescSettings()), cell_m=0.06)
    with live_car(brt) as car, pit(car) as server, chromium() as browser:
        browser.get(server.url)
        wait_until(lambda: text(browser, "battery") == "10.4 V, LOW")
        assert browser.find_element("id", "battery").get_attribute("class") == "bad"


@pytest.mark.long
def test_the_page_says_where_the_lidar_is_blind(monkeypatch):
    blind = Surroundings(scan_age_s=0.01, blind_deg=((-30, 30), (150, 210)))
    monkeypatch.setattr(Perception, "look", lambda *_: blind)
    with live_car(lab()) as car, pit(car) as server, chromium() as browser:
        browser.get(server.url)
        wait_until(lambda: text(browser, "blind") == "-30° to 30°, 150° to 210°")
        assert browser.find_element("id", "blind").get_attribute("class") == "bad"


@pytest.mark.long
def test_the_page_says_waiting_and_not_blocked_unless_it_is_and_can_stop_a_car_that_waits():
    with live_car(lab()) as car, pit(car) as server, chromium() as browser:
        browser.get(server.url)

        def place(*cones):
            server.updater.edit(lambda named: named.clear() or named.update(enumerate(cones)))
            assert bool(server.updater.outcome()) == bool(cones)

        def shows(activity):
            return wait_until(lambda: text(browser, "activity") == activity)

        def is_green():
            colour = browser.find_element("id", "activity").value_of_css_property("color")
            return "94, 230, 160" in colour

        place(Obstacle(HOSTILE, 0.3, -1.35, 0.7))
        shows("stopped")
        press_arm(browser, car)
        shows("waiting")
        assert "by itself" in text(browser, "outlook") and not is_green()
        assert HOSTILE in text(browser, "reason") and "lane is blocked" in text(browser, "events")
        assert browser.find_elements("css selector", "#status p *, #events li *") == []

        place(*GATE)
        wait_until(lambda: "waits if not" in text(browser, "events"))
        wait_until(lambda: "avoided but not in the safe set" in text(browser, "obstacles"))
        assert text(browser, "events").count("blocked") == 1
        place()
        wait_until(lambda: text(browser, "activity") == "driving" and is_green())

        # As with --recover, in a dropout.
        dropout = Doing(Activity.WAITING, "No fresh poses.")
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Activities, "of", lambda *_: dropout)
            browser.find_element("id", "stop").click()
            wait_until(lambda: text(browser, "mode") == "disarmed")
            assert (text(browser, "activity"), text(browser, "readiness")) == ("waiting", "")
            assert not browser.find_element("id", "put-back").is_enabled()
            stops = car.heard.count(Stop())
            ActionChains(browser).send_keys(Keys.SPACE).perform()
            wait_until(lambda: car.heard.count(Stop()) > stops)
        shows("stopped")
        assert text(browser, "reason") == "The operator asked."
        assert script_errors(browser) == []
