"""A car pushed round a stadium, whose true shape is known in closed form."""

import math
import subprocess
import sys
import time

import numpy as np

from dualguard.wire.pose import Pose, encode_pose
from dualguard.wire.sockets import Publisher

MIDDLE = 3 - 1j
STRAIGHT_M = 2.4
RADIUS_M = 1.2
LENGTH_M = 2 * STRAIGHT_M + math.tau * RADIUS_M


def radius_of(points):
    """The radius of the stadium on which each point (n, 2) lies."""
    x, y = (np.asarray(points) - (MIDDLE.real, MIDDLE.imag)).T
    return np.hypot(np.maximum(abs(x) - STRAIGHT_M / 2, 0), y)


def push(laps, radius_m=RADIUS_M, marker=(0.0, 0.0, 0.0), noise_m=0.001):
    """Reported poses (n, 3) at these shares of an anticlockwise lap, which begins on a straight."""
    half, along_m = np.divmod(np.asarray(laps) * LENGTH_M + 0.3, LENGTH_M / 2)
    turn = np.maximum(along_m - STRAIGHT_M, 0) / RADIUS_M
    axle = np.minimum(along_m, STRAIGHT_M) - STRAIGHT_M / 2 - 1j * radius_m * np.exp(1j * turn)
    yaw = turn + math.pi * half
    forward_m, left_m, offset_rad = marker
    seen = MIDDLE + axle * (-1) ** half + complex(forward_m, left_m) * np.exp(1j * yaw)
    poses = np.column_stack([seen.real, seen.imag, np.angle(np.exp(1j * (yaw - offset_rad)))])
    return poses + np.random.default_rng(0).normal(0, noise_m, poses.shape) * (1, 1, 5)


def lap(share=1.1, **how):
    """At 0.5 m/s and 100 Hz."""
    return push(np.arange(0, share, 0.005 / LENGTH_M), **how)


def both_edges(first_m, second_m, **how):
    """A lap and a bit at one radius, a lane change, and a lap and a bit at the other."""
    laps = np.arange(0, 2.4, 0.005 / LENGTH_M)
    return push(laps, np.interp(laps, [1.1, 1.22], [first_m, second_m]), **how)


def survey_live(folder, words, poses):
    """Run `offboard survey` on a pose socket of our own, with the car at rest after `poses`."""
    with Publisher("tcp://127.0.0.1:*") as cameras:
        command = [sys.executable, "-m", *words, "--pose", cameras.endpoint]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, cwd=folder, text=True, **pipes) as process:
            try:
                assert cameras.wait_for_subscriber(120)
                # Fewer than a socket queues, so that a busy machine loses none.
                for seq, pose in enumerate(poses[:: len(poses) // 900 + 1].tolist()):
                    cameras.send(encode_pose(Pose(seq, time.monotonic(), *pose)))
                stdout, stderr = process.communicate(timeout=120)
            finally:
                process.kill()
    return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)
