"""Telling what a file is from its first bytes, so that no output replaces one of another kind."""

import re
from enum import Enum
from pathlib import Path

PICTURE_DPI = 110  # With Matplotlib's name, this tells our pictures from users' maps.
_HEAD_BYTES = 65536


class Kind(Enum):
    """Each value is how a message names the kind."""

    CAR = "a car file"
    TRACK = "a track file"
    SCENE = "a scene file"
    BRT = "a BRT file"
    RUN = "a recorded run"
    KEYS = "a key file"
    DRIVE_LOG = "a calibration log"
    TRACE = "a simulator's trace"
    TICKS = "an export of ticks"
    REPORT = "a report"
    PICTURE = "one of DualGuard's pictures"
    # DualGuard reads these, or leaves them alone.
    TABLE = "a table of numbers"
    IMAGE = "a map or another image"
    BAG = "a ROS bag or another recording"
    ARCHIVE = "a workbook or an archive"
    SETTINGS = "a YAML, TOML or JSON file"
    PROGRAM = "a Python program"
    BINARY = "a binary file of an unknown kind"


_DOTS_PER_METRE = re.escape(round(PICTURE_DPI / 0.0254).to_bytes(4, "big"))
_BINARY = (
    (Kind.BRT, rb"DualGuard BRT\n"),
    (Kind.RUN, rb"\x89MCAP.{0,256}\x09\0\0\0dualguard"),
    (Kind.BAG, rb"\x89MCAP|#ROSBAG|SQLite format 3"),
    (Kind.PICTURE, rb"\x89PNG.{0,128}Matplotlib.{0,128}pHYs" + _DOTS_PER_METRE),
    (Kind.PICTURE, rb"%PDF-1.4\n%\xac\xdc \xab\xba|<\?xml.{0,1024}Matplotlib"),
    (Kind.IMAGE, rb"\x89PNG|P[1-7]\s|\xff\xd8\xff|GIF8|BM....\0\0\0\0|II\*\0|MM\0\*|RIFF|%PDF"),
    (Kind.IMAGE, rb"(<\?xml.{0,1024})?<svg"),
    (Kind.ARCHIVE, rb"PK\x03\x04|\xd0\xcf\x11\xe0|\x1f\x8b"),
)
_TOML_LINE = rb"^[ \t\[\"']*(%s)[\"' \t]*[=\].]"
_TEXT = (
    (Kind.REPORT, rb"\A<!doctype html>[\s\S]{0,512}<title>DualGuard"),
    (Kind.DRIVE_LOG, rb"\Atime,x,y,yaw,steering,throttle,brake\b"),
    (Kind.TRACE, rb"\At,x,y,yaw,speed,steer\b"),
    (Kind.TICKS, rb"\Arun,.*,events(,pace,.*)?$"),
    (Kind.KEYS, rb'"server_secret"\s*:'),
    (Kind.BINARY, rb"\A([^\x01-\x08]*[\x01-\x08]){64}"),
    (Kind.PROGRAM, rb"^(def \w+\(|import \w|from [\w.]+ import )"),
    (Kind.CAR, _TOML_LINE % rb"wheelbase_m|body|limits|link"),
    (Kind.TRACK, _TOML_LINE % rb"source|centreline|outline|obstacles"),
    (Kind.SCENE, _TOML_LINE % rb"boxes|rivals|start|track"),
    (Kind.CAR, _TOML_LINE % rb"format_version"),  # Every other key of a car has a default.
    (Kind.SETTINGS, rb"\A\s*\{|^\w+ *= *\S|^(image|resolution|rosbag2_\w+) *:"),
    (Kind.TABLE, rb"(^|[,;\t ])\"?[-+]?[\d.]+(e[-+]?\d+)?\"?[,;\t ]+\"?[-+]?\.?\d"),
    (Kind.SETTINGS, rb"^\w+:\s"),
)


def kind_of(path: Path) -> Kind | None:
    """None for a file that is missing, empty or text of no known kind, and for a device."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for kind, pattern in _BINARY:
        if re.match(pattern, head, re.DOTALL):
            return kind
    # The patterns are ASCII, which is what remains of UTF-16 without its mark and its zeros.
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\r", b"\n")
    return next((kind for kind, pattern in _TEXT if re.search(pattern, text, re.MULTILINE)), None)
