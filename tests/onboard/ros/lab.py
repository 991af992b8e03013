"""Real ROS 2, in a network namespace of its own that has only the loopback interface."""

import json
import os
import subprocess
import time
from pathlib import Path

import numpy as np

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
ROS = CACHE / "dualguard-ci" / "ros"  # From .ci/install-ros.
PATIENCE_S = 120

LOOPBACK = "<locator><udpv4><address>127.0.0.1</address></udpv4></locator>"
PROFILE = f"""<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors><transport_descriptor>
    <transport_id>loopback</transport_id><type>UDPv4</type>
    <maxInitialPeersRange>16</maxInitialPeersRange>
    <interfaceWhiteList><address>127.0.0.1</address></interfaceWhiteList>
  </transport_descriptor></transport_descriptors>
  <participant profile_name="loopback" is_default_profile="true"><rtps>
    <userTransports><transport_id>loopback</transport_id></userTransports>
    <useBuiltinTransports>false</useBuiltinTransports>
    <builtin>
      <metatrafficUnicastLocatorList>{LOOPBACK}</metatrafficUnicastLocatorList>
      <initialPeersList>{LOOPBACK}</initialPeersList>
    </builtin>
  </rtps></participant>
</profiles>
"""


def until(happened, what, patience_s=PATIENCE_S):
    deadline_s = time.monotonic() + patience_s
    while not (result := happened()):
        assert time.monotonic() < deadline_s, f"Waited in vain until {what}."
        time.sleep(0.02)
    return result


class Lab:
    """`python` is ROS's Python inside the namespace. Files and ipc sockets reach across."""

    def __init__(self, folder):
        self.folder, self._nodes = folder, []
        unshare = ["unshare", "--user", "--map-root-user", "--net"]
        self._namespace = subprocess.Popen(
            [*unshare, "sh", "-ec", "ip link set lo up; echo up; exec cat"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PATH": f"{os.environ['PATH']}:/usr/sbin"},
        )
        assert self._namespace.stdout.readline() == b"up\n"
        (folder / "profile.xml").write_text(PROFILE)
        self.python = folder / "python"
        self.python.write_text(
            f"#!/bin/sh\nunset PYTHONPATH\nexport AMENT_PREFIX_PATH='{ROS}' ROS_HOME='{folder}' "
            f"FASTRTPS_DEFAULT_PROFILES_FILE='{folder}/profile.xml' "
            "ROS_AUTOMATIC_DISCOVERY_RANGE=SYSTEM_DEFAULT\n"
            f"exec nsenter --target {self._namespace.pid} --user --net --preserve-credentials "
            f"'{ROS}/bin/python' \"$@\"\n"
        )
        self.python.chmod(0o755)

    def start(self, role, *arguments):
        words = [self.python, Path(__file__).with_name("lab_nodes.py"), role, *map(str, arguments)]
        with (self.folder / f"{role}.out").open("wb") as output:
            self._nodes.append(subprocess.Popen(words, stdin=subprocess.PIPE, stdout=output))
        return self._nodes[-1]

    def start_car(self, topic, pace, place, drive_topic="/drive"):
        car = self.start("car", topic, pace, drive_topic)
        self.tell(car, place=place)
        return car

    def tell(self, node, **news):
        node.stdin.write(json.dumps(news).encode() + b"\n")
        node.stdin.flush()

    def lines(self, role):
        return (self.folder / f"{role}.out").read_text().split("\n")[:-1]

    def trace(self, last=0):
        """The car's rear axle, and the speed that it is asked for."""
        rows = [tuple(map(float, line.split())) for line in self.lines("car")[-last:]]
        return np.array(rows, [(name, float) for name in ("t", "x", "y", "yaw", "speed", "asked")])

    def close(self):
        for process in (*self._nodes, self._namespace):
            process.kill()
            process.communicate()
