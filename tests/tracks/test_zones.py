"""Zones in a track file: what is refused, and that each stays on its piece of floor."""

import zlib

import msgspec
import numpy as np
import pytest
import shapely
from PIL import Image, ImageColor

from dualguard.errors import InputError
from tests.scenes import stadium
from tracks.arrange import with_more_zones
from tracks.load import load_track
from tracks.readers.track_file import save_track
from tracks.track import Track
from tracks.zone_captions import ZONE_COLOUR
from tracks.zones import Zone, zone_areas, zone_profile

START = "[start]\nx = 0\ny = -2\nyaw_rad = 0\n"
# The lap is 32.6 m. From that start, these cover x from -3 to 2 below, and from -1 to 1 above.
ZONES = """
[[zones]]
from_m = 29.57
to_m = 2
grip = 0.6

[[zones]]
name = "pit"
x = 0
y = 2.3
radius_m = 1
speed_max_m_s = 2.5
overtake = false
"""
FLOORS = shapely.box(-3, -2.5, 2, -1.5), shapely.box(-1, 1.5, 1, 2.5)


@pytest.fixture
def write(tmp_path):
    save_track(tmp_path / "plain.toml", stadium(10, 2.0, 1.0))

    def written(text, source="plain.toml", name="zoned.toml"):
        (tmp_path / name).write_text(f'format_version = 1\nsource = "{source}"\n{text}')
        return tmp_path / name

    return written


def assert_covers(track, floors):
    for (_, area), floor in zip(zone_areas(track), floors, strict=True):
        assert shapely.hausdorff_distance(area, floor) < 0.15


def test_a_zone_holds_across_the_lane_and_may_pass_the_start_line(write):
    track = load_track(write(START + ZONES))
    assert_covers(track, FLOORS)
    assert [zone.label for zone in track.zones] == ["grip 0.6", "2.5 m/s, no overtaking"]


def test_where_zones_overlap_the_strictest_of_each_rule_holds():
    first = Zone(from_m=1, to_m=5, grip=0.5, speed_max_m_s=3)
    second = Zone(from_m=3, to_m=7, grip=0.8, speed_max_m_s=2, overtake=False)
    profile = zone_profile(with_more_zones(stadium(10, 2.0, 1.0), (first, second)))
    rules = [tuple(field[20 * at_m] for field in profile) for at_m in (2, 4, 6, 8)]
    assert rules == [(0.5, 3, True), (0.5, 2, False), (0.8, 2, False), (1, np.inf, True)]


def test_a_disc_over_the_infield_covers_both_straights_and_no_bend():
    track = with_more_zones(stadium(10, 2.0, 1.0), (Zone(x=0, y=0, radius_m=2.5, grip=0.5),))
    assert_covers(track, [shapely.box(-2, -2.5, 2, -1.5) | shapely.box(-2, 1.5, 2, 2.5)])


@pytest.mark.parametrize(
    ("text", "direction"),
    [
        ("", "cw"),
        ('direction = "cw"', None),
        ('direction = "cw"', "ccw"),
        ("[start]\nx = 4\ny = 2\nyaw_rad = 3.1", None),
        ('[[obstacles]]\nname = "cone"\nx = 1\ny = -2\nradius_m = 0.1', None),
    ],
)
def test_a_zone_stays_on_its_floor_whatever_the_direction_and_the_start(write, text, direction):
    inner = load_track(write(START + ZONES))
    track = load_track(write(text, "zoned.toml", "outer.toml"), direction=direction)
    assert track.start != inner.start
    assert_covers(track, FLOORS)


def test_a_sources_zones_move_with_it_and_a_files_own_are_on_the_placed_track(write):
    write(START + ZONES)
    placement = "[placement]\nscale = 2\nrotate_deg = 90\nmove_m = [10, 0]\n"
    own = "[[zones]]\nx = 14\ny = 8\nradius_m = 1\novertake = false"
    track = load_track(write(placement + own, "zoned.toml", "outer.toml"))
    assert_covers(track, shapely.box([13, 5, 13], [-6, -2, 7], [15, 7, 15], [4, 2, 9]))


@pytest.mark.parametrize("direction", ["cw", "ccw"])
def test_the_lap_as_it_is_printed_is_the_whole_lap(write, direction):
    path = write("[[zones]]\nfrom_m = 0\nto_m = 32.6\novertake = false")
    assert not zone_profile(load_track(path, direction=direction)).overtake.any()


@pytest.mark.parametrize("direction", ["cw", "ccw"])
def test_a_saved_or_packed_track_keeps_its_zones(write, tmp_path, direction):
    track = load_track(write(START + ZONES), direction=direction)
    save_track(tmp_path / "saved.toml", track)
    assert load_track(tmp_path / "saved.toml") == track == Track.from_bytes(track.to_bytes())
    assert len(Track.from_bytes(track.to_bytes()).zones) == 2


def test_only_a_track_with_zones_packs_in_a_format_that_earlier_releases_refuse(write):
    plain, zoned = (
        msgspec.msgpack.decode(zlib.decompress(load_track(write(text)).to_bytes()))
        for text in ("", ZONES)
    )
    assert [*plain] == ["version", "name", "lane_wkb", "centreline", "start", "obstacles"]
    assert (plain["version"], zoned["version"]) == (1, 2)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("grip = 0.5", r"zones\[0\]: give a zone x, y and radius_m, or else from_m and to_m\."),
        ("x = 0; y = 2; radius_m = 1; to_m = 3; grip = 0.5", "but not both"),
        ("x = 0; y = 2; grip = 0.5", "also needs radius_m"),
        ("from_m = 1; to_m = 3; grip = 1; overtake = true", "changes nothing"),
        ("from_m = 3; to_m = 3; grip = 0.5", "has no length"),
        ("from_m = 32.6; to_m = 0; grip = 0.5", "begins and ends on the start line"),
        ("from_m = 30; to_m = 35; grip = 0.5", "reaches 35 m, and the lap is 32.6 m long"),
        ("from_m = 1; to_m = 3; grip = 60", "grip: expected a number of at most 1"),
        ("from_m = 1; to_m = 3; grip = 0.2", "grip: expected a number of 0.3 or more"),
        ("from_m = 1; to_m = 3; speed_max = 2", "Did you mean 'speed_max_m_s'"),
        ('name = "dust"; x = 0; y = 0; radius_m = 1; grip = 0.5', "'dust' is not on the lane"),
    ],
)
def test_a_bad_zone_is_refused_with_its_cause(write, keys, words):
    with pytest.raises(InputError, match=words):
        load_track(write("[[zones]]\n" + keys.replace("; ", "\n")))


def test_the_commands_list_the_zones_and_draw_them(write, cli, tmp_path):
    path = write("[[zones]]\nfrom_m = 1\nto_m = 3\nspeed_max_m_s = 0.8")
    for command, flag, written, picture in (
        ("track", "--picture", "t.png", "t.png"),
        ("compute-brt", "-o", "t.brt", "t.brt.png"),
    ):
        result = cli("offboard", command, str(path), flag, str(tmp_path / written))
        assert "from 1.0 to 3.0 m: 0.8 m/s" in result.stdout
        pixels = np.array(Image.open(tmp_path / picture).convert("RGB")).astype(int)
        assert (abs(pixels - ImageColor.getrgb(ZONE_COLOUR)).max(axis=2) < 60).sum() > 50
