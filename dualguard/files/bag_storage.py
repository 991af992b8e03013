"""Finding and opening ROS bags, also those that a power cut left without their metadata."""

import shutil
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import zstandard

from dualguard.errors import InputError

Decode = Callable[[bytes, str], Any]

_ZSTD = b"\x28\xb5\x2f\xfd"
_ROS1, _SQLITE, _MCAP = b"#ROSBAG", b"SQLite format 3", b"\x89MCAP0\r\n"
_MCAP_PROFILE_AT = 21
TRANSFORMS = "tf2_msgs/msg/TFMessage"
_DEFINITIONS = {
    TRANSFORMS: "geometry_msgs/TransformStamped[] transforms",
    "ackermann_msgs/msg/AckermannDrive": "float32 steering_angle\nfloat32 steering_angle_velocity\n"
    "float32 speed\nfloat32 acceleration\nfloat32 jerk",
    "ackermann_msgs/msg/AckermannDriveStamped": "std_msgs/Header header\nAckermannDrive drive",
    # As f1tenth/vesc lays it out, for a bag that holds no definitions. Only the speed is used.
    "vesc_msgs/msg/VescState": "float64[7] before\nfloat64 speed\nfloat64[5] charges\n"
    "int32[3] counts\nfloat64 position\nint32 controller\nfloat64[5] after",
    "vesc_msgs/msg/VescStateStamped": "std_msgs/Header header\nVescState state",
}


def is_bag(path: Path) -> bool:
    """Whether it is a bag, or a folder of them. A run file is MCAP too, but is no bag."""
    return bool(find_bags(path))


def find_bags(path: Path) -> list[Path]:
    """The bags that a path names: itself, the folder of its metadata.yaml, or those inside it."""
    try:
        path = path.parent if path.name == "metadata.yaml" and path.is_file() else path
        if _is_one_bag(path):
            return [path]
        found = sorted(filter(_is_one_bag, path.iterdir()))
        # A recorder that is cut off while it compresses a file leaves both.
        return [bag for bag in found if bag.suffix != ".zstd" or bag.with_suffix("") not in found]
    except (OSError, ValueError):
        return []


def _is_one_bag(path: Path) -> bool:
    if not path.is_file():
        return (path / "metadata.yaml").is_file() and not any(map(_has_journal, path.iterdir()))
    head = _head(path)
    if head.startswith(_ZSTD):
        return Path(path.stem).suffix in (".db3", ".mcap")
    if head.startswith(_MCAP):
        return head[_MCAP_PROFILE_AT:].startswith(b"ros")
    return head.startswith((_ROS1, _SQLITE)) or path.suffix in (".bag", ".db3")


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(32)


@contextmanager
def open_bag(bag: Path, kinds: Collection[str]) -> Iterator[tuple[Any, Decode]]:
    """A reader of these types, and a decoder that ignores the bag's own definitions."""
    from rosbags import rosbag2

    if not bag.exists():
        raise InputError(f"{bag} does not exist. Check the name and the folder.")
    ros1 = False
    try:
        ros1 = bag.is_file() and (_head(bag).startswith(_ROS1) or bag.suffix == ".bag")
        with _whole(bag) as path:
            reader = _ros1_reader(path, kinds) if ros1 else rosbag2.Reader(path)
            reader.open()
            with closing(reader):
                yield reader, _types(ros1).deserialize_ros1 if ros1 else _decode_cdr
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {bag}: {error.strerror}.") from error
    except Exception as error:  # Damage surfaces as whatever SQLite or a decompressor raises.
        tool = "`rosbag reindex`" if ros1 else "`ros2 bag reindex` or `mcap recover`"
        raise InputError(
            f"Cannot read the bag {bag}: {str(error).rstrip('.') or 'it is damaged'}. "
            f"If the recording was cut short, repair it with {tool}."
        ) from error


def _has_journal(path: Path) -> bool:
    journal = path.with_name(f"{path.name}-wal")
    return journal.is_file() and journal.stat().st_size > 0


@contextmanager
def _whole(bag: Path) -> Iterator[Path]:
    """The bag, or a copy that is decompressed, or has taken in SQLite's write-ahead log."""
    packed = bag.is_file() and _head(bag).startswith(_ZSTD)
    if not (packed or (bag.is_file() and _has_journal(bag))):
        yield bag
        return
    with TemporaryDirectory(prefix="dualguard-bag-") as folder:
        copy = Path(folder) / (bag.stem if packed else bag.name)
        if packed:
            with bag.open("rb") as source, copy.open("wb") as target:
                zstandard.ZstdDecompressor().copy_stream(source, target)
        else:
            for ending in ("", "-wal"):
                shutil.copyfile(f"{bag}{ending}", f"{copy}{ending}")
            with closing(sqlite3.connect(copy)) as database:
                database.execute("PRAGMA journal_mode=DELETE")
        yield copy


def own_decoder(reader: Any, connection: Any) -> Decode | None:
    """By the definition that the bag holds for this connection, if it holds one."""
    from rosbags import rosbag1
    from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore

    if not (text := getattr(connection.msgdef, "data", connection.msgdef)):  # Bare in rosbags 0.10.
        return None
    store = get_typestore(Stores.EMPTY)
    try:
        store.register(get_types_from_msg(text, connection.msgtype))
        store.get_msgdef(connection.msgtype)
    except (TypesysError, KeyError):
        return None
    if isinstance(reader, rosbag1.Reader):
        return store.deserialize_ros1
    return lambda data, kind: store.deserialize_cdr(_unpacked(data), kind)


def _decode_cdr(data: bytes, kind: str) -> Any:
    return _types(False).deserialize_cdr(_unpacked(data), kind)


def _unpacked(data: bytes) -> bytes:
    """Only the metadata would have said that each message is compressed."""
    if data[: len(_ZSTD)] == _ZSTD:
        return zstandard.ZstdDecompressor().decompressobj().decompress(data)
    return data


def _ros1_reader(bag: Path, kinds: Collection[str]) -> Any:
    from rosbags import rosbag1

    class Reader(rosbag1.Reader):
        """Keeps no index of the other topics, which could take more memory than the bag's size."""

        def read_index_data(self, pos: int, indexes: dict[int, list[Any]]) -> None:
            found: dict[int, list[Any]] = defaultdict(list)
            super().read_index_data(pos, found)
            for each in self.connections:
                if each.id in found and each.msgtype in kinds:
                    indexes[each.id] += found[each.id]

    return Reader(bag)


@cache
def _types(ros1: bool) -> Any:
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    for name, definition in _DEFINITIONS.items():
        if name not in store.types:
            store.register(get_types_from_msg(definition, name))
    return store
