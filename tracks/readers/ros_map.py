"""ROS occupancy maps: a YAML file and the image that it names."""

import difflib
import io
import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np
import yaml
from PIL import Image

from dualguard.arrays import Bools, Floats
from dualguard.errors import InputError
from dualguard.files.tables import parse_number
from dualguard.files.text import read_bytes, read_text
from dualguard.obstacle import MAX_COORDINATE_M
from tracks.track import Point, Pose, Track, Wall

IMAGE_SUFFIXES = (".pgm", ".png", ".bmp", ".jpg", ".jpeg", ".tif", ".tiff", ".ppm", ".pbm")
YAML_LIMIT_BYTES = 100_000
IMAGE_LIMIT_BYTES = 200_000_000
MAX_PIXELS = 40_000_000

_IMAGE_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF")
_REQUIRED = ("image", "resolution", "origin")
_DEFAULTS = {"negate": "0", "free_thresh": "0.196", "occupied_thresh": "0.65", "mode": "trinary"}
_NEGATE = {"0": False, "false": False, "no": False, "1": True, "true": True, "yes": True}
_UNKNOWN_GREY = 205
_MISREAD_LETTER = re.compile("[\x80-\x9f]")  # From an unknown code page. YAML allows none of these.


class _Description(NamedTuple):
    image: str
    resolution_m: float
    origin: Pose
    negate: bool
    free_thresh: float
    raw: bool  # The other two modes differ only in cells that are not free.


def read_ros_map(path: Path, region: Point | None = None, walls: Sequence[Wall] = ()) -> Track:
    """The lane that holds `region`, or the map's only lane, driven counter-clockwise.

    `walls` are drawn on the map first.
    """
    from tracks.readers.map_lane import FreeCells, track_from_cells  # scikit-image loads slowly.

    text = read_text(path, YAML_LIMIT_BYTES)
    try:
        description = _describe(_entries(text))
        greys, opaque = _read_image(_find_image(path, description.image))
        free = np.all([_free(description, grey, opaque) for grey in greys], axis=0)
        cells = FreeCells(free[::-1], description.resolution_m, description.origin)
        return track_from_cells(path.stem, cells.with_walls(walls), region)
    except InputError as error:
        error.args = (f"{path}: {error}",)  # The same error, since it may carry a sketch.
        raise


def image_of(path: Path) -> Path:
    """The image that a map's YAML file names."""
    return _find_image(path, _entries(read_text(path, YAML_LIMIT_BYTES))["image"])


def _entries(text: str) -> dict[str, Any]:
    """Values stay text: YAML's own typing takes `5e-2` for a word and `010` for eight."""
    text = _MISREAD_LETTER.sub("\ufffd", text).replace("\t", "  ").replace("\xa0", " ")
    try:
        root = yaml.compose(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f" at line {mark.line + 1}" if mark else ""
        raise InputError(f"It is not valid YAML{place}. Write one `key: value` a line.") from error
    entries: dict[str, Any] = {}
    for key_node, node in root.value if isinstance(root, yaml.MappingNode) else ():
        key = key_node.value.lower() if isinstance(key_node, yaml.ScalarNode) else ""
        if key in entries:
            raise InputError(f"{key} is given twice. Keep only one.")
        entries[key] = node.value
    known = [*_REQUIRED, *_DEFAULTS]
    for key in entries:  # Mapping tools add keys of their own, so only near misses are refused.
        near = difflib.get_close_matches(key, known, n=1, cutoff=0.75)
        if near and near[0] not in entries:
            raise InputError(f"unknown key {key!r}. Did you mean {near[0]!r}?")
    for key in _REQUIRED:
        if not entries.get(key):
            raise InputError(f"It has no {key}. A ROS map gives {', '.join(_REQUIRED)}.")
    entries = {**_DEFAULTS, **entries}
    for key in known:
        if key != "origin" and not isinstance(entries[key], str):
            raise InputError(f"{key} is a list or a table. Give it one value.")
    return entries


def _describe(entries: dict[str, Any]) -> _Description:
    negate, mode = entries["negate"].lower(), entries["mode"].lower()
    if negate not in _NEGATE:
        raise InputError(f"negate is {negate!r}. Make it 0 or 1.")
    if mode not in ("trinary", "scale", "raw"):
        raise InputError(f"mode is {mode!r}. Make it trinary, scale or raw.")
    if mode == "raw" and _NEGATE[negate]:
        raise InputError(
            "ROS 1 and Nav2 disagree on whether negate inverts a raw map. "
            "Save the image with free cells black, and make negate 0."
        )
    free, occupied = (
        _number(key, entries[key], 0, 1, "a share") for key in ("free_thresh", "occupied_thresh")
    )
    if free >= occupied:
        raise InputError(
            f"free_thresh ({free:g}) is not under occupied_thresh ({occupied:g}), so walls "
            "could read as free. The usual values are 0.196 and 0.65."
        )
    resolution_m = _number("resolution", entries["resolution"], 0.001, 0.5, "metres a pixel")
    origin = _origin(entries["origin"])
    return _Description(
        entries["image"], resolution_m, origin, _NEGATE[negate], free, mode == "raw"
    )


def _origin(nodes: Any) -> Pose:
    if len(nodes) != 3 or not all(isinstance(node, yaml.ScalarNode) for node in nodes):
        raise InputError("origin must be [x, y, yaw], with a point in decimals.")
    x, y, yaw = (node.value for node in nodes)
    if yaw.lower().lstrip("+-.") == "nan":  # What some map savers write for no rotation.
        yaw = "0"
    return (
        _number("origin's x", x, -MAX_COORDINATE_M, MAX_COORDINATE_M, "metres"),
        _number("origin's y", y, -MAX_COORDINATE_M, MAX_COORDINATE_M, "metres"),
        _number("origin's yaw", yaw, -6.3, 6.3, "radians"),
    )


def _number(name: str, text: str, low: float, high: float, unit: str) -> float:
    number = parse_number(text)
    if number is None or not low <= number <= high:
        raise InputError(f"{name} is {text[:40]!r}. Give {unit}, from {low:g} to {high:g}.")
    return number


def _find_image(path: Path, name: str) -> Path:
    try:
        # A map that was copied off the car still names the folder that it had there.
        for spelling in (name, PureWindowsPath(name).as_posix(), PureWindowsPath(name).name):
            if (path.parent / spelling).is_file():
                return path.parent / spelling
        files = sorted(file.name for file in path.parent.iterdir())
    except OSError as error:
        raise InputError(f"Cannot look for its image {name!r}: {error.strerror}.") from error
    beside = [file for file in files if file.lower().endswith(IMAGE_SUFFIXES)]
    stems = (PureWindowsPath(name).stem.lower(), path.stem.lower())
    near = [file for stem in stems for file in beside if Path(file).stem.lower() == stem]
    near.sort(key=lambda file: file.lower() != PureWindowsPath(name).name.lower())
    near = near or difflib.get_close_matches(name, beside, n=1, cutoff=0.8 * (len(beside) > 1))
    advice = (
        f"Did you mean {near[0]!r}, which is beside it? If so, write `image: {near[0]}`."
        if near
        else "Put it beside the YAML file, or correct `image`."
    )
    raise InputError(f"Its image {name!r} does not exist. {advice}")


def _read_image(path: Path) -> tuple[list[Floats], Bools]:
    """Each pixel's grey from 0 to 255, and whether it is opaque. Row 0 is the top.

    ROS takes the mean of a colour's channels, and simulators take its luminance. A colour image
    gives both, since a cell is free only if they agree.
    """
    content = io.BytesIO(read_bytes(path, IMAGE_LIMIT_BYTES))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(content, formats=_IMAGE_FORMATS)
        if math.prod(image.size) > MAX_PIXELS:
            raise Image.DecompressionBombError
        if image.mode.startswith("I"):  # 16 bits, which Pillow's conversion would clip.
            deep = np.asarray(image)
            return [deep.astype(np.float32) / 257], deep != image.info.get("transparency", -1)
        colour = image.convert("RGBA")
    except Image.DecompressionBombError:
        raise InputError(
            f"{path.name} has over {MAX_PIXELS / 1e6:g} million pixels. Crop it to the track."
        ) from None
    except (OSError, ValueError, SyntaxError) as error:
        raise InputError(
            f"{path.name} is damaged, or is not a PGM, PNG, BMP, JPEG or TIFF image. Save it again."
        ) from error
    rgba, luminance = np.asarray(colour), np.asarray(colour.convert("L"), dtype=np.float32)
    return [rgba[..., :3].mean(axis=2, dtype=np.float32), luminance], rgba[..., 3] == 255


def _free(description: _Description, grey: Floats, opaque: Bools) -> Bools:
    threshold = description.free_thresh + 1e-6  # A cell exactly at the threshold is free.
    if description.raw:  # The grey is the occupancy in per cent, and unknown above 100.
        return opaque & (grey / 100 <= threshold)
    if description.negate:
        grey = 255 - grey
    # The grey that marks unknown cells would pass for free under Nav2's old threshold of 0.25.
    return opaque & (1 - grey / 255 <= threshold) & (abs(grey - _UNKNOWN_GREY) > 0.5)
