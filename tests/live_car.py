"""The real loop on a thread and behind real sockets. A busy machine only slows its time."""

import threading
import time
from contextlib import ExitStack, contextmanager

from dualguard.wire.messages import Demand, Quit, Renew
from dualguard.wire.sockets import CommandServer, Publisher, Security
from offboard.live.remote_car import RemoteCar
from onboard.hil.campaign import simulate, worst_case_rig
from onboard.loop.operator import Remote
from onboard.loop.tuning import settings_for
from onboard.sinks.broadcast import Broadcast
from tests.scenes import describe

PATIENCE_S = 120


def wait_until(holds):
    give_up = time.monotonic() + PATIENCE_S
    while not (found := holds()):
        assert time.monotonic() < give_up, "it never happened"
        time.sleep(0.01)
    return found


class LiveCar:
    def __init__(self, brt, publisher, server, **settings):
        self.flags = ["--telemetry", publisher.endpoint, "--commands", server.endpoint]
        self.now = self.result = None
        self.heard = []  # Every command that came through the socket.
        self.renews_itself = True  # So that a slow client loses neither its lease nor its demand.
        self.demands = []  # The newest, if there has been one.
        self.overruled_by = None  # A Demand to follow, whatever the client asks for.
        self.quitting = False
        settings = settings_for(brt.car, **{"samples": 128, **settings})
        description = describe(brt, settings)
        self._remote = Remote(server, description)
        sinks = [self._see, Broadcast(publisher, description), lambda tick: time.sleep(0.01)]
        self.thread = threading.Thread(target=self._run, args=(brt, settings, sinks))

    def remote(self):
        return RemoteCar(self.flags[1], self.flags[3], Security())

    def _run(self, brt, settings, sinks):
        self.result = simulate(brt, settings, worst_case_rig(brt, 0), self._operate, sinks)

    def _operate(self, telemetry):
        commands = self._remote(telemetry)
        self.heard += commands
        self.demands = [one for one in self.demands + commands if isinstance(one, Demand)][-1:]
        demands = [self.overruled_by] if self.overruled_by else self.demands
        renewals = [Renew(), *demands] * self.renews_itself
        return commands + renewals + [Quit()] * self.quitting

    def _see(self, tick):
        self.now = tick.telemetry


@contextmanager
def live_car(brt, **settings):
    with ExitStack() as stack:
        publisher = stack.enter_context(Publisher("tcp://127.0.0.1:*"))
        server = stack.enter_context(CommandServer("tcp://127.0.0.1:*"))
        car = LiveCar(brt, publisher, server, **settings)
        car.thread.start()
        try:
            wait_until(lambda: car.now and car.now.t > 0.5)
            yield car
        finally:
            car.quitting = True
            car.thread.join()
