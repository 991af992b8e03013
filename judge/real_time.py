"""The rig in real time, behind a serial port and sockets for poses and scans."""

import os
import select
import threading
import time
import tty
from pathlib import Path

import zmq

from judge.car import STEP_S
from judge.rig import Rig


class RealTime:
    """Steps the rig in a thread of its own until it is closed."""

    def __init__(self, rig: Rig, folder: Path) -> None:
        self.rig = rig
        self._board_end, self._host_end = os.openpty()
        tty.setraw(self._host_end)
        self.port = os.ttyname(self._host_end)
        self.pose_endpoint, self.scan_endpoint = f"ipc://{folder}/pose", f"ipc://{folder}/scan"
        self._poses, self._scans = publisher(self.pose_endpoint), publisher(self.scan_endpoint)
        self._stepping, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def place(self, x: float, y: float, yaw: float) -> None:
        with self._stepping:
            self.rig.place(x, y, yaw)
        time.sleep(0.2)  # Until the poses from where it stood before have gone out.

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        for socket in (self._poses, self._scans):
            socket.close()
        for end in (self._board_end, self._host_end):
            os.close(end)

    def _run(self) -> None:
        began_s, line = time.monotonic(), self._board_end
        while not self._closing.is_set():
            time.sleep(max(0.0, began_s + self.rig.now_s + STEP_S - time.monotonic()))
            written = os.read(line, 4096) if select.select([line], [], [], 0)[0] else b""
            with self._stepping:
                reply, pose, scan = self.rig.step(written)
            if reply:
                os.write(line, reply)
            if scan:
                self._scans.send(scan)
            if pose:
                self._poses.send(pose)


def publisher(endpoint: str) -> zmq.Socket:
    socket: zmq.Socket = zmq.Context.instance().socket(zmq.PUB)
    socket.linger = 0
    socket.bind(endpoint)
    return socket
