"""Run files: MCAP with JSON messages, appended in chunks. See docs/reference/runs.md."""

import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import zstandard
from mcap import records
from mcap.exceptions import EndOfFile, McapError
from mcap.stream_reader import StreamReader
from mcap.writer import Writer

from dualguard.arrays import Floats
from dualguard.errors import InputError
from dualguard.wire import foxglove
from dualguard.wire.json_schema import plain_schema
from dualguard.wire.messages import Description, Inputs, Telemetry, Tick, Timing
from dualguard.wire.pose import decode_pose
from dualguard.wire.versions import with_version

FORMAT_VERSION = 4
_METADATA = "dualguard"
_VERDICT = "dualguard.verdict"
_LARGEST_RECORD_BYTES = 2**28
_DAMAGE = (McapError, struct.error, zstandard.ZstdError, ValueError, msgspec.DecodeError)


class Verdict(msgspec.Struct, frozen=True):
    """What a simulator saw of the true car, against the track's geometry."""

    violations: int  # Separate times that the body left the track or touched an obstacle.
    min_clearance_m: float


class _Sent(msgspec.Struct, frozen=True):
    serial: bytes
    nominal: bytes


class _Seen(msgspec.Struct, frozen=True):
    """A raw pose as numbers, for plotting. Replay reads the frames in Inputs instead."""

    arrival_s: float
    seq: int
    t: float
    x: float
    y: float
    yaw: float


_TICK_TOPICS = {"/inputs": Inputs, "/sent": _Sent, "/telemetry": Telemetry, "/timing": Timing}
_TOPICS = {"/pose": _Seen, **_TICK_TOPICS}


class RunWriter:
    """`walls` are the edges of the lane, each (n, 2). They are only for viewers to draw."""

    def __init__(
        self, file: BinaryIO, description: Description, walls: Sequence[Floats] = ()
    ) -> None:
        self._began_ns = description.began_ns
        self._illustrator = foxglove.Illustrator(description, walls)
        self._writer = writer = Writer(file, chunk_size=_LARGEST_RECORD_BYTES // 4)
        writer.start()
        text = msgspec.json.encode(description).decode()
        writer.add_metadata(_METADATA, {"format_version": str(FORMAT_VERSION), "description": text})
        self._channels = self._register("dualguard", _TOPICS)
        self._channels |= self._register("foxglove", foxglove.TOPICS)
        writer.flush()

    def append(self, ticks: Iterable[Tick]) -> None:
        """Write one chunk, which can be read whatever becomes of this process."""
        for tick in ticks:
            for arrival in tick.inputs.poses:
                if pose := decode_pose(arrival.frame):
                    seen = _Seen(arrival.arrival_s, pose.seq, pose.t, pose.x, pose.y, pose.yaw)
                    self._add("/pose", self._unix_ns(arrival.arrival_s), seen)
            time_ns = self._unix_ns(tick.inputs.now_s)
            parts = tick.inputs, _Sent(tick.serial, tick.nominal), tick.telemetry, tick.timing
            for topic, part in zip(_TICK_TOPICS, parts, strict=True):
                self._add(topic, time_ns, part)
            for topic, drawing in self._illustrator.messages(tick, time_ns):
                self._add(topic, time_ns, drawing)
        self._writer.flush()

    def finish(self, verdict: Verdict | None = None) -> None:
        if verdict:
            fields = msgspec.structs.asdict(verdict).items()
            self._writer.add_metadata(_VERDICT, {name: str(number) for name, number in fields})
        self._writer.finish()

    def _register(self, package: str, topics: Mapping[str, type]) -> dict[str, int]:
        """The channel of each topic."""
        schemas = {
            kind: self._writer.register_schema(
                f"{package}.{kind.__name__.lstrip('_')}",
                "jsonschema",
                msgspec.json.encode(plain_schema(kind)),
            )
            for kind in dict.fromkeys(topics.values())
        }
        return {
            topic: self._writer.register_channel(topic, "json", schemas[kind])
            for topic, kind in topics.items()
        }

    def _unix_ns(self, time_s: float) -> int:
        return self._began_ns + round(time_s * 1e9)

    def _add(self, topic: str, time_ns: int, record: msgspec.Struct) -> None:
        self._writer.add_message(
            self._channels[topic], time_ns, msgspec.json.encode(record), time_ns
        )


class RunLog:
    """A run file, read as a stream: a long run takes no more memory than a short one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        # These two are known once `ticks` has ended.
        self.cut_short = False
        self.verdict: Verdict | None = None  # Only a simulation that ran to its end has one.
        self.description = self._read_description()

    def ticks(self) -> Iterator[Tick]:
        """Every whole tick. A file that ends early is read as far as it goes."""
        topics: dict[int, str] = {}
        parts: dict[str, Any] = {}
        decoders = {topic: msgspec.json.Decoder(kind) for topic, kind in _TICK_TOPICS.items()}
        for record in self._records():
            if isinstance(record, records.Channel):
                topics[record.id] = record.topic
            if isinstance(record, records.Metadata) and record.name == _VERDICT:
                self.verdict = self._verdict_in(record.metadata)
            if not isinstance(record, records.Message):
                continue
            if (topic := topics.get(record.channel_id)) in decoders:
                try:
                    parts[topic] = decoders[topic].decode(record.data)
                except _DAMAGE as error:
                    raise self._damaged(error) from error
            if len(parts) == len(decoders):
                inputs, sent, telemetry, timing = map(parts.pop, decoders)
                yield Tick(inputs, sent.serial, telemetry, timing, sent.nominal, None)

    def _verdict_in(self, metadata: dict[str, str]) -> Verdict:
        try:
            return msgspec.convert(metadata, Verdict, strict=False)
        except _DAMAGE as error:
            raise self._damaged(error) from error

    def _read_description(self) -> Description:
        for record in self._records():
            if isinstance(record, records.Metadata) and record.name == _METADATA:
                return self._described_by(record.metadata)
        raise self._not_a_run()

    def _described_by(self, metadata: dict[str, str]) -> Description:
        try:
            version = int(metadata.get("format_version", ""))
            if version <= FORMAT_VERSION:
                stated = msgspec.json.decode(metadata.get("description", ""))
                if version < 4:
                    stated["settings"] = with_version(stated["settings"], version)
                return msgspec.json.decode(msgspec.json.encode(stated), type=Description)
        except (*_DAMAGE, AttributeError, KeyError, TypeError) as error:
            raise self._damaged(error) from error
        raise InputError(
            f"{self.path} has run format {version}, and this DualGuard reads up to "
            f"{FORMAT_VERSION}. Upgrade DualGuard."
        )

    def _records(self) -> Iterator[records.McapRecord]:
        try:
            with self.path.open("rb") as file:
                if file.read(5) != b"\x89MCAP":
                    raise self._not_a_run()
                file.seek(0)
                yield from self._until_the_end(file)
        except OSError as error:
            raise InputError(
                f"Cannot read {self.path}: {error.strerror or error}. Name a run file: "
                "onboard start writes them to runs/, or to --log."
            ) from error

    def _until_the_end(self, file: BinaryIO) -> Iterator[records.McapRecord]:
        reader = StreamReader(file, validate_crcs=True, record_size_limit=_LARGEST_RECORD_BYTES)
        try:
            yield from reader.records
        except _DAMAGE as error:
            # A half-written last record fails in many ways, but always with nothing after it.
            if not isinstance(error, EndOfFile) and file.read(1):
                raise self._damaged(error) from error
            self.cut_short = True

    def _not_a_run(self) -> InputError:
        return InputError(
            f"{self.path} is not a DualGuard run. onboard start writes them to runs/, or to --log."
        )

    def _damaged(self, error: Exception) -> InputError:
        return InputError(
            f"{self.path} is damaged ({error}). Copy it again from where it was made."
        )
