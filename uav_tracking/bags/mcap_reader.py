"""Stream the messages of an MCAP file, whole or damaged.

The `mcap` library's readers give up at the first fault and drop a chunk that is cut short,
which can be many seconds of a run. So records are framed here, and decoded by the library.
"""

import io
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import IO

import lz4.frame
import zstandard
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, Schema, Statistics

from uav_tracking.bags.types import UNREMAPPED, BagMessage, NoteFault

MAGIC = b"\x89MCAP0\r\n"
# A longer record is taken as a damaged length, not as a reason to fill the memory.
MAX_RECORD_BYTES = 1 << 28
RECORD_HEAD = struct.Struct("<BQ")  # opcode, length
MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel, log time
FOOTER = struct.Struct("<Q12x8s")  # start of the summary, magic
# The lz4 library raises RuntimeError.
DAMAGE = (McapError, struct.error, ValueError, OverflowError, RuntimeError, zstandard.ZstdError)


def read_mcap(
    stream: IO[bytes], wanted: Callable[[str], bool], note_fault: NoteFault
) -> Iterator[BagMessage]:
    """Yield CDR messages in file order."""
    types: dict[int, tuple[str, str]] = {}  # The name and the definition.
    channels: dict[int, tuple[str, str, str] | None] = {}
    count = promised = 0
    faults: set[str] = set()

    def note(fault: str) -> None:
        faults.add(fault)
        note_fault(fault)

    for opcode, body in _file_records(stream, note):
        channel = None
        try:
            if opcode == Opcode.MESSAGE:
                count += 1
                channel_id, nanoseconds = MESSAGE_HEAD.unpack_from(body)
                if known := channels[channel_id]:
                    yield BagMessage(*known[:2], nanoseconds, body[MESSAGE_HEAD.size :], known[2])
            elif opcode == Opcode.SCHEMA:
                schema = Schema.read(_fields(body))
                text = schema.data.decode(errors="replace") * (schema.encoding == "ros2msg")
                types[schema.id] = schema.name, text
            elif opcode == Opcode.CHANNEL:
                channel = Channel.read(_fields(body))
            elif opcode == Opcode.STATISTICS:
                promised = Statistics.read(_fields(body)).message_count
        except (KeyError, *DAMAGE):
            note("has damaged records, which were left out")
        if channel:
            topic = channel.metadata.get(UNREMAPPED, channel.topic)
            keep = channel.message_encoding == "cdr" and wanted(topic)
            its_type = types.get(channel.schema_id, ("", ""))
            channels[channel.id] = (topic, *its_type) if keep else None
    # Damage can turn a chunk into a kind of record that readers are meant to pass over.
    if count < promised and not faults:
        note_fault(f"holds {count} messages, but its index counts {promised}")


def _file_records(stream: IO[bytes], note_fault: NoteFault) -> Iterator[tuple[int, bytes]]:
    """Every complete record, with chunks opened."""
    stream.read(len(MAGIC))
    yield from _declarations_in_summary(stream)
    data_ended = False
    for opcode, body, complete in _records(stream):
        if opcode == Opcode.CHUNK:
            try:
                content = _unpack_chunk(body, complete)
            except DAMAGE:
                if complete:
                    note_fault("has damaged chunks, which were left out")
                continue
            for inner_opcode, inner_body, whole in _records(io.BytesIO(content)):
                if whole:
                    yield inner_opcode, inner_body
                elif complete:
                    note_fault("has damaged records, which were left out")
        elif complete:
            if opcode == Opcode.FOOTER and stream.read(len(MAGIC)) == MAGIC:
                return
            data_ended |= opcode == Opcode.DATA_END
            yield opcode, body
    if data_ended:
        note_fault("is cut short in its index, after the last message")
    else:
        note_fault("is cut short or damaged, and was read up to that point")


def _declarations_in_summary(stream: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """A whole file declares its topics again at its end, so a lost chunk does not take them."""
    if not stream.seekable():
        return
    position = stream.tell()
    footer = stream.seek(max(stream.seek(0, io.SEEK_END) - FOOTER.size, 0))
    summary_start, magic = FOOTER.unpack(stream.read().ljust(FOOTER.size))
    if magic == MAGIC and position < summary_start < footer:
        stream.seek(summary_start)
        for opcode, body, complete in _records(stream):
            if complete and opcode in (Opcode.SCHEMA, Opcode.CHANNEL):
                yield opcode, body
    stream.seek(position)


def _records(stream: IO[bytes]) -> Iterator[tuple[int, bytes, bool]]:
    """Opcode, body, and whether all of the body is there. Only the last can be incomplete."""
    while head := stream.read(RECORD_HEAD.size):
        opcode, length = RECORD_HEAD.unpack(head) if len(head) == RECORD_HEAD.size else (0, 0)
        # No record has opcode 0, but the unwritten end of a file does after a power cut.
        if opcode == 0 or length > MAX_RECORD_BYTES:
            yield 0, b"", False
            return
        body = stream.read(length)
        yield opcode, body, len(body) == length


def _unpack_chunk(body: bytes, complete: bool) -> bytes:
    """A chunk's records; of a chunk that is cut short, as many bytes as can be had."""
    chunk = Chunk.read(_fields(body))
    size = min(chunk.uncompressed_size, MAX_RECORD_BYTES)
    if chunk.compression == "zstd":
        content = zstandard.ZstdDecompressor().stream_reader(chunk.data).read(size)
    elif chunk.compression == "lz4":
        content = lz4.frame.LZ4FrameDecompressor().decompress(chunk.data, size)
    elif not chunk.compression:
        content = chunk.data
    else:
        raise ValueError("unknown compression")
    if complete and (
        len(content) != chunk.uncompressed_size
        or (chunk.uncompressed_crc and chunk.uncompressed_crc != zlib.crc32(content))
    ):
        raise ValueError("wrong size or checksum")
    return content


def _fields(body: bytes) -> ReadDataStream:
    return ReadDataStream(io.BytesIO(body))
