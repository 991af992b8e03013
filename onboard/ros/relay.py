"""The bridge's own process, between the loop and the two ROS nodes. It ends with its parent."""

import gc
import json
import math
import os
import select
import sys
import tempfile
import time
import tty
from contextlib import ExitStack, closing, suppress
from typing import Any

import msgspec
from msgspec.structs import replace

from dualguard.errors import InputError
from dualguard.real_time import BRIDGE_PRIORITY, claim
from dualguard.terminal.console import say
from dualguard.transforms import base_frame_in
from dualguard.wire.pose import encode_pose
from dualguard.wire.sockets import Publisher
from firmware_bridge.ros.gate import DEADMAN, Gate
from onboard.ros import mux
from onboard.ros.deadman import Deadman
from onboard.ros.loop_client import LoopClient
from onboard.ros.markers import Marker
from onboard.ros.node_process import NodeProcess
from onboard.ros.poses import Poses
from onboard.ros.settings import Offer, RelaySettings

PARENT = 0  # Our standard input, which closes when the parent ends.
POLL_S = 0.02  # One tick: the most by which the time-out can be noticed late.
START_S = 60.0
DISCOVERY_S = 5.0  # For ROS to find the other nodes.
SCAN_DISCOVERY_S = 1.5  # For a lidar, which the car may not have.
SILENT_TIMEOUTS = 2.5  # A node that is silent for this many of the link's time-outs has hung.
POSE_TIMEOUTS = 10  # And so many with no pose are worth explaining.

SILENT = (
    "{} has a publisher, but no poses come. Check that the localisation has its scans and a first "
    "pose. AMCL and slam_toolbox publish only now and then: for them, give --pose-topic /tf."
)
NODE_ENDED = "One of the ROS bridge's nodes has ended: start the command again."
NODE_SILENT = "One of the ROS bridge's nodes is silent: check the computer's load, then arm again."


class Relay:
    def __init__(self, settings: RelaySettings, stack: ExitStack) -> None:
        self._settings = settings
        self._main = stack.enter_context(closing(NodeProcess(settings, spare=False)))
        self._spare = stack.enter_context(closing(NodeProcess(settings, spare=True)))
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="dualguard-ros-"))
        self._pose_socket, self._follow_socket, self._scan_socket = (
            stack.enter_context(Publisher(f"ipc://{folder}/{name}", settings.security))
            for name in ("pose", "follow", "scan")
        )
        self._port, loops_end = os.openpty()
        tty.setraw(loops_end)
        os.set_blocking(self._port, False)
        self._gate, self._mux = Gate(settings.timeout_s), mux.Mux()
        self._poses = Poses(base_frame_in(settings.pose_topics[0]))
        self._found_s, self._told = math.inf, ""  # When the poses' topic was; what of them.
        self._has_parent = True
        self._deadman, self._scans = Deadman(self._mux), 0
        if settings.command_endpoint:
            LoopClient(settings, self._deadman, self._draw).start()
        endpoints = self._pose_socket.endpoint, self._follow_socket.endpoint
        # The loop reopens a port that has gone, and /dev/pts/N could by then be another terminal.
        self.offer = Offer(*endpoints, f"/proc/{os.getpid()}/fd/{loops_end}")

    def wait_for_ros(self) -> None:
        """Until both nodes run and have found the car's. If that is absent, the loop says so."""
        began_s, running_s = time.monotonic(), math.inf
        while self.step():
            now_s = time.monotonic()
            for node in (self._main, self._spare):
                if node.ended or (not node.survey and now_s - began_s > START_S):
                    raise InputError(node.failure())
            if self._main.survey and self._spare.survey:
                running_s = min(running_s, now_s)
                scans = self._main.survey["has_scans"] or not self._settings.scan_topic
                waited_s = now_s - running_s
                if (
                    not self._lacking() and (scans or waited_s > SCAN_DISCOVERY_S)
                ) or waited_s > DISCOVERY_S:
                    found = self._main.survey["pose_topic"]
                    say(self._lacking() or f"Poses come from {found}.")
                    self._offer_scans()
                    return

    def _offer_scans(self) -> None:
        if self._settings.needs_scans or self._main.survey["has_scans"]:
            say(f"Scans come from {self._settings.scan_topic}.")
            self.offer = replace(self.offer, scan_endpoint=self._scan_socket.endpoint)
        elif self._settings.scan_topic:
            say(f"Nothing publishes {self._settings.scan_topic}, so the car will see no objects.")

    def step(self) -> bool:
        """Waits a moment for news, and passes it on. False once the parent has gone, and
        the stop that it left has been steered."""
        nodes = [node for node in (self._main, self._spare) if not node.ended]
        watched = [self._port, *(node.fileno() for node in nodes)]
        readable = select.select(watched + [PARENT] * self._has_parent, [], [], POLL_S)[0]
        self._has_parent &= PARENT not in readable
        now_s = time.monotonic()
        for node in nodes:
            for message in node.receive(now_s):
                self._take(now_s, message)
        self._drive(now_s, os.read(self._port, 65536) if self._port in readable else b"")
        return self._has_parent or not self._gate.stop_is_over(now_s)

    def _take(self, now_s: float, message: dict[str, Any]) -> None:
        if message["kind"] in ("pose", "transform"):
            convert = self._poses.convert if message["kind"] == "pose" else self._poses.follow
            # On a serial port of its own, the routine can be stopped only through its poses.
            withheld = not self._settings.drive_topic and self._stops_routine(now_s)
            if (pose := convert(now_s, message)) and not withheld:
                self._pose_socket.send(encode_pose(pose))
        elif message["kind"] == "scan":
            self._scans += 1
            scan = message | {"seq": self._scans, "t": message["t"] or now_s}
            self._scan_socket.send(msgspec.json.encode(scan))
        elif message["kind"] == "reading":
            self._gate.hear(message["sensor"], message["heard_s"], message["values"])
        elif message["kind"] == "demand":
            demand = {"speed": message["speed"], "steer": message["steer"]}
            self._follow_socket.send(json.dumps(demand).encode())
        elif message["kind"] == "joy":
            button = self._settings.deadman_button
            self._deadman.hear(now_s, any(message["buttons"][button : button + 1]))
            self._mux.hear_buttons(now_s, any(message["buttons"]))
        elif message["kind"] == "teleop":
            self._mux.hear_teleop(now_s)

    def _drive(self, now_s: float, data: bytes) -> None:
        if not self._settings.drive_topic:  # Then the loop cannot be told.
            if (problem := self._pose_problem(now_s)) not in ("", self._told):
                say(problem)
            self._told = problem
            return
        gate, before = self._gate, (self._gate.speed_m_s, self._gate.steer_rad)
        survey = self._main.survey
        ranks_us = any(survey.get("drive_listeners", [])[1:])
        straightens = self._mux.straightens(survey.get("has_teleop", False), ranks_us)
        warning = mux.STRAIGHTENS if straightens else self._warning()
        reply = gate.exchange(now_s, data, self._problem(now_s), warning, not straightens)
        if reply or (gate.speed_m_s, gate.steer_rad) != before:
            node = self._spare if self._is_down(self._main, now_s) else self._main
            node.send("drive", steer_rad=gate.steer_rad, speed_m_s=gate.speed_m_s, sent_s=now_s)
            with suppress(BlockingIOError):
                os.write(self._port, reply)

    def _draw(self, markers: list[Marker]) -> None:
        self._spare.send("markers", frame=self._poses.frame, markers=markers)

    def _is_down(self, node: NodeProcess, now_s: float) -> bool:
        return node.ended or now_s - node.heard_s > SILENT_TIMEOUTS * self._settings.timeout_s

    def _problem(self, now_s: float) -> str:
        if self._main.ended or self._spare.ended:
            return NODE_ENDED
        if self._is_down(self._main, now_s) or self._is_down(self._spare, now_s):
            return NODE_SILENT
        if self._stops_routine(now_s):
            return DEADMAN
        # A loop that is under way gets the deadman's Stop, which is no fault.
        told = self._settings.command_endpoint and self._gate.speed_m_s
        if self._settings.drives and self._mux.blocks(now_s) and not told:
            return mux.BLOCKED
        return self._lacking() or ("" if self._gate.speed_m_s else self._pose_problem(now_s))

    def _pose_problem(self, now_s: float) -> str:
        """The cause of a long silence. By then, the loop has stopped the car for its own part."""
        if topic := self._main.survey.get("pose_topic"):
            self._found_s = min(self._found_s, now_s)
        patience_s = POSE_TIMEOUTS * self._settings.timeout_s
        if now_s - max(self._found_s, self._poses.passed_s) < patience_s:
            return ""
        return self._poses.problem(topic or "") or SILENT.format(topic)

    def _stops_routine(self, now_s: float) -> bool:
        """The deadman stops a loop with a command, but the calibration routine takes none."""
        routine = self._settings.drives and not self._settings.command_endpoint
        return routine and self._deadman.forbids(now_s)

    def _lacking(self) -> str:
        settings, survey = self._settings, self._main.survey
        if not survey.get("pose_topic"):
            choices = ", ".join(t for t in survey.get("pose_choices", []) if t != "/odom") or "none"
            return (
                f"No ROS node publishes poses on {' or '.join(settings.pose_topics)}: start the "
                f"localisation, or name its topic with --pose-topic. Topics of poses: {choices}."
            )
        listeners = (
            any(node.survey.get("drive_listeners", [])) for node in (self._main, self._spare)
        )
        if settings.drive_topic and not all(listeners):
            return (
                f"No ROS node listens on {settings.drive_topic}: start the car's driver, "
                "or name its topic with --drive-topic."
            )
        return ""

    def _warning(self) -> str:
        if max(self._main.survey.get("drive_publishers", [0])) <= 2:
            return ""
        return (
            f"Another ROS node may publish on {self._settings.drive_topic}, where nothing guards "
            "its commands. Remap it, and name its topic with --follow-topic."
        )


def main() -> None:
    sys.setswitchinterval(0.0005)  # The loop client's thread must not hold up a pose.
    with ExitStack() as stack:
        try:
            relay = Relay(msgspec.json.decode(sys.argv[1], type=RelaySettings), stack)
            relay.wait_for_ros()
        except InputError as error:
            _answer(Offer(error=str(error)))
            return
        gc.freeze()
        claim(BRIDGE_PRIORITY)
        _answer(relay.offer)
        while relay.step():
            pass


def _answer(offer: Offer) -> None:
    with suppress(BrokenPipeError):
        os.write(sys.stdout.fileno(), msgspec.json.encode(offer) + b"\n")
