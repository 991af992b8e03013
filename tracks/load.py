"""Load a track from anything that a user may name."""

import difflib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path, PureWindowsPath

import shapely

from dualguard.errors import InputError
from tracks import loops
from tracks.arrange import directed
from tracks.readers.centreline_csv import read_centreline_csv
from tracks.readers.ros_map import IMAGE_SUFFIXES, image_of, read_ros_map
from tracks.readers.track_file import read_track_file, source_of
from tracks.track import Direction, Point, Track, Wall

_BUNDLED = Path(__file__).parent / "bundled"
_MAP_SUFFIXES = (".yaml", ".yml")
_MAX_SOURCE_DEPTH = 8


def bundled_names() -> list[str]:
    return sorted(path.stem for path in _BUNDLED.glob("*.toml"))


def load_track(
    source: str | Path,
    *,
    region: Point | None = None,
    direction: Direction | None = None,
    walls: Sequence[Wall] = (),
    folder: Path = Path(),  # Where a relative `source` is sought.
) -> Track:
    """A bundled name, a centreline CSV, a ROS map YAML or a track file.

    `region` is a point in the lane, for a map with several. `walls` close gaps in a map. Without
    a `direction`, a map is driven counter-clockwise and anything else as it is written.
    """
    if direction not in (None, "cw", "ccw"):
        raise InputError(f"The direction is cw or ccw, not {direction!r}.")
    return directed(_load(_find(str(source), folder), region, walls, depth=0), direction)


def files_of(source: str | Path) -> list[Path]:
    """Every file that a track is read from, so that no output is written over one."""
    files: list[Path] = []
    with suppress(InputError):  # Loading the track says what is wrong with it.
        files.append(_find(str(source), Path()))
        while files[-1].suffix.lower() == ".toml" and len(files) <= _MAX_SOURCE_DEPTH:
            if (inner := source_of(files[-1])) is None:
                break
            files.append(_find(inner, files[-1].parent))
        if files[-1].suffix.lower() in _MAP_SUFFIXES:
            files.append(image_of(files[-1]))
    return files


def _find(source: str, folder: Path) -> Path:
    path = folder / source
    try:
        if source in bundled_names() and not path.is_file():
            return _BUNDLED / f"{source}.toml"
        if path.exists():
            return path
        if (from_windows := folder / PureWindowsPath(source).as_posix()).exists():
            return from_windows
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    beside = [str(file) for file in path.parent.glob("*") if file.suffix not in IMAGE_SUFFIXES]
    near = difflib.get_close_matches(source.lower(), bundled_names(), n=1)
    near = near or [name for name in sorted(beside) if _resembles(Path(name), path)]
    raise InputError(
        f"There is no track {str(path)!r}. {f'Did you mean {near[0]!r}? ' if near else ''}"
        "Name a centreline CSV, a ROS map YAML, a track TOML or a bundled track: "
        f"{', '.join(bundled_names())}."
    )


def _resembles(found: Path, wanted: Path) -> bool:
    return difflib.SequenceMatcher(None, found.stem.lower(), wanted.stem.lower()).ratio() > 0.8


def _load(path: Path, region: Point | None, walls: Sequence[Wall], depth: int) -> Track:
    def load_source(source: str, own_region: Point | None, own_walls: Sequence[Wall]) -> Track:
        if depth == _MAX_SOURCE_DEPTH:
            raise InputError("Its source leads back to itself. Name another file.")
        return _load(_find(source, path.parent), own_region, own_walls, depth + 1)

    suffix = path.suffix.lower()
    if suffix in IMAGE_SUFFIXES:
        raise InputError(
            f"{path} is only an image, with no scale or origin. Name the map's YAML file instead."
        )
    if suffix in _MAP_SUFFIXES:
        return read_ros_map(path, region, walls)
    if walls:
        raise InputError(
            f"Walls can be added only to a ROS map, and {path} is not one. Name the map's YAML "
            "file, or add `walls` to the track file that has it as its source."
        )
    track = read_track_file(path, load_source) if suffix == ".toml" else read_centreline_csv(path)
    if region and not shapely.contains_xy(track.lane, *region):
        raise InputError(
            f"The region {loops.place_name(region)} is not in the lane of {path}. Leave it out: "
            "it only chooses among the lanes of a map."
        )
    return track
