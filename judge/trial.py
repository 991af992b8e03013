"""A lab's day with one car: the first-lap guide in real time, by the product's commands alone."""

import json
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from judge.car import Car
from judge.catalogue import base_file
from judge.hostile import Hostile
from judge.lanes import lane_of
from judge.real_time import RealTime
from judge.referee import MOVING_M_S
from judge.rig import Floor, Rig
from judge.scene import NO_TRAFFIC, Scene, Traffic

LONGEST_RUN_S = 600.0
LONGEST_REST_S = 8.0  # A car that has stood for so long has stopped for good.
ARMING_TRIES = 40
POLL_S = 0.02


class Refused(Exception):
    """A command failed, or the car did not keep to its floor."""


class Trial:
    """`track` is a bundled name or a file. Every file that the commands write goes in `folder`."""

    def __init__(
        self,
        car: Car,
        folder: Path,
        track: str,
        direction: str | None = None,
        source: str = "mocap",
        seed: int = 0,
    ) -> None:
        self.car, self.folder, self.seed = car, folder.resolve(), seed
        self.track = str(Path(track).resolve()) if Path(track).is_file() else track
        turned = ["--direction", direction] if direction else []
        described = self._run(
            "offboard", "track", self.track, *turned, "-o", "track.toml", "--json"
        )
        self._start = json.loads(described)["start"]

        self.rig = Rig(car, source, seed)
        self._live = RealTime(self.rig, self.folder)
        self._wires = ["--pose", self._live.pose_endpoint, "--serial", self._live.port]
        self._remote = [
            f"--{name}=ipc://{self.folder}/{name}" for name in ("commands", "telemetry")
        ]
        self._logs: list[str] = []

    def close(self) -> None:
        self._live.close()

    def calibrate(self, speed_m_s: float, area_m: float) -> None:
        """The routine, the fit and a shakedown, on a square floor with that side."""
        (self.folder / "base.toml").write_text(base_file(self.car, speed_m_s))
        self._on_the_floor(area_m, "calibrate", "--car", "base.toml", "-o", "drive.csv")
        self._logs = ["drive.csv"]
        self.fit()
        self._on_the_floor(area_m, "shakedown", "--car", "car.toml", "-o", "shaken.toml")
        (self.folder / "shaken.toml").replace(self.folder / "car.toml")

    def fit(self) -> None:
        """From the routine, and every run since."""
        car, files = self.car, [*self._logs, "--car", "base.toml", "-o", "car.toml"]
        body = "--length", car.length, "--width", car.width, "--rear-overhang", car.overhang
        self._run("offboard", "calibrate", *files, "--wheelbase", car.wheelbase, *body)

    def solve(self, car_file: str | Path = "car.toml") -> None:
        self._run("offboard", "compute-brt", "track.toml", "--car", car_file, "-o", "track.brt")

    def drive(
        self,
        laps: int = 3,
        flags: Sequence[str] = (),
        hostile_s: float = 0.0,
        fault: tuple[str, float] = ("", 0.0),
        floor: Floor | None = None,
        sight: str = "",
        traffic: Traffic = NO_TRAFFIC,
    ) -> dict[str, Any]:
        """`flags` are for `onboard start`. `fault` is its name, and the seconds after arming."""
        self._live.place(self._start["x"], self._start["y"], self._start["yaw"])
        self.rig.floor = floor
        if sight:
            lane = lane_of(self.track, self.folder / "track.toml")
            self.rig.sight, self.rig.scene = sight, Scene(lane, self.car, traffic, self.seed)
        log, said = f"run{time.time_ns()}.mcap", self.folder / "said.txt"
        words = ["start", "--brt", "track.brt", *self._wires, *self._remote, "--log", log, "--json"]
        words += ["--laps", str(0 if hostile_s else laps), "--seed", str(self.seed), *flags]
        if sight == "lidar":
            words += ["--scan", self._live.scan_endpoint]
        hostile = Hostile(f"ipc://{self.folder}/demand", self.seed) if hostile_s else None
        if hostile:
            words += ["--follow", hostile.endpoint]

        with said.open("w") as errors:
            onboard = self._start_command("onboard", *words, stderr=errors)
        try:
            self._arm(onboard, said, hostile)
            self.rig.fault_from_s, self.rig.fault = self.rig.now_s + fault[1], fault[0]
            self._watch(onboard, hostile, hostile_s or LONGEST_RUN_S)
        finally:
            onboard.terminate()
            printed = onboard.communicate()[0]
            if hostile:
                hostile.close()
        if not printed:
            raise Refused(f"onboard start: {_last_words(said.read_text())}")
        self._logs.append(log)
        return {"stop_reason": json.loads(printed)["stop_reason"], **self._verdict()}

    def _start_command(
        self, *words: object, stderr: Any = subprocess.PIPE
    ) -> subprocess.Popen[str]:
        command = [sys.executable, "-m", *map(str, words)]
        pipes: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
        return subprocess.Popen(command, cwd=self.folder, text=True, stderr=stderr, **pipes)

    def _run(self, *words: object) -> str:
        with self._start_command(*words) as process:
            printed, said = process.communicate()
        if process.returncode:
            raise Refused(f"{words[0]} {words[1]}: {_last_words(said)}")
        return printed

    def _on_the_floor(self, side_m: float, *words: str) -> None:
        half = side_m / 2
        self._live.place(0, 0, 0)
        self._run("onboard", *words, *self._wires, f"--area=-{half},-{half},{half},{half}", "--yes")
        if self.rig.reach_m() > half or not self.rig.upright:
            raise Refused("The car left the area, or rolled over.")

    def _arm(self, onboard: subprocess.Popen[str], said: Path, hostile: Hostile | None) -> None:
        for _ in range(ARMING_TRIES):
            if onboard.poll() is not None:
                raise Refused(f"onboard start: {_last_words(said.read_text())}")
            arming = self._start_command("offboard", "arm", *self._remote)
            while arming.poll() is None:
                time.sleep(POLL_S)
                if hostile:
                    hostile.send(0.0)
            refusal = arming.communicate()[1]
            if arming.returncode == 0:
                return
        raise Refused(f"offboard arm: {_last_words(refusal)}")

    def _watch(
        self, onboard: subprocess.Popen[str], hostile: Hostile | None, longest_s: float
    ) -> None:
        began_s = moved_s = time.monotonic()
        while onboard.poll() is None:
            if (now_s := time.monotonic()) >= min(began_s + longest_s, moved_s + LONGEST_REST_S):
                return
            time.sleep(POLL_S)
            if abs(self.car.axle()[3]) > MOVING_M_S:
                moved_s = now_s
            if hostile:
                hostile.send(now_s - began_s)

    def _verdict(self) -> dict[str, Any]:
        verdict = self.rig.verdict_on(self.track)
        return {
            "laps": round(verdict.laps, 2),
            "clearance_m": round(verdict.clearance_m, 3),
            "lap_s": verdict.lap_s,
            "top_m_s": round(verdict.top_m_s, 2),
            "mean_m_s": round(verdict.mean_m_s, 2),
            "upright": self.rig.upright,
            **(self.rig.scene.verdict() if self.rig.scene else {}),
        }


def _last_words(said: str) -> str:
    return " ".join(said.split())[-260:]
