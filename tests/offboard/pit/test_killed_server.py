import subprocess
from contextlib import contextmanager, suppress

import pytest

from dualguard.children import python_command
from dualguard.errors import InputError
from dualguard.wire.messages import Mode, Renew
from dualguard.wire.sockets import Publisher, Security
from offboard.live.remote_car import RemoteCar
from tests.browser import chromium
from tests.live_car import PATIENCE_S, live_car, wait_until
from tests.offboard.pit.test_page import is_stale, press_arm, text
from tests.scenes import lab
from tracks.brt.file import save_brt


@contextmanager
def pit_process(folder, *words):
    command = python_command("offboard.__main__", "pit", "--port", 0, *words)
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process, next(line for line in process.stderr if "http" in line).split()[-1]
        finally:
            process.kill()


@pytest.mark.long
def test_the_page_says_that_the_car_stops_only_if_it_was_the_one_to_arm_it(tmp_path):
    with (
        live_car(lab()) as car,
        pit_process(tmp_path, *car.flags) as (server, url),
        chromium() as browser,
    ):
        browser.get(url)
        arming = browser.current_window_handle
        press_arm(browser, car)
        wait_until(lambda: Renew() in car.heard and text(browser, "activity") == "driving")
        browser.switch_to.new_window("window")
        browser.get(url)
        wait_until(lambda: not is_stale(browser) and text(browser, "activity") == "driving")

        server.kill()
        car.renews_itself = False
        wait_until(lambda: "No answer from offboard pit" in text(browser, "banner"))
        assert "may drive on" in text(browser, "banner")
        browser.switch_to.window(arming)
        browser.find_element("id", "stop").click()
        wait_until(lambda: "The car stops by itself" in text(browser, "banner"))
        assert text(browser, "activity") == "no data"
        wait_until(lambda: car.now.mode is Mode.DISARMED)
        assert car.now.stop_reason == "operator_lost"


def test_the_simulator_gives_up_its_ports_when_the_server_is_killed(tmp_path):
    save_brt(tmp_path / "lab.brt", lab())
    with Publisher("tcp://127.0.0.1:*") as one, Publisher("tcp://127.0.0.1:*") as other:
        ports = one.endpoint, other.endpoint

    def is_free(endpoint):
        with suppress(InputError), Publisher(endpoint):
            return True

    flags = "--sim", "--brt", "lab.brt", "--telemetry", ports[0], "--commands", ports[1]
    with pit_process(tmp_path, *flags) as (server, _), RemoteCar(*ports, Security()) as car:
        assert car.wait_for(lambda now: True, PATIENCE_S)
        assert not any(map(is_free, ports))
        server.kill()
        assert (
            "Traceback" not in server.communicate(timeout=PATIENCE_S)[1]
        )  # Its children share it.
        assert all(map(is_free, ports))
