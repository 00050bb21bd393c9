"""Stream the messages of a rosbag2 bag, and say what is missing from it."""

import contextlib
import functools
import io
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import zstandard

from uav_tracking.bags import mcap_reader, sqlite_reader
from uav_tracking.bags.folder import STORAGE_NAME, find_storage
from uav_tracking.bags.types import BagMessage, NoteFault, typestore
from uav_tracking.errors import InputError, RunError

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


class BagReader:
    """A bag given as its folder, its metadata.yaml or one storage file. It is never modified.

    Once `messages` is exhausted, `problems` has a sentence for each reason the bag is partial.
    """

    def __init__(self, path: Path) -> None:
        try:
            self._files, self.problems = find_storage(path)
            if not any(map(_storage_format, self._files)):
                raise InputError(f"{self._files[0]}: {_why_no_bag(self._files[0])}")
            if sqlite_reader.is_other_database(self._files[0]):
                raise InputError(f"{self._files[0]}: an SQLite database, but not a bag")
        except OSError as error:
            raise InputError(f"{error.filename or path}: {error.strerror}") from None

    def messages(self, wanted: Callable[[str], bool]) -> Iterator[BagMessage]:
        """The messages of the wanted topics, in the order in which they were recorded.

        Every topic starts with a slash, whether or not it was recorded with one.
        """
        decompressor = zstandard.ZstdDecompressor()
        for file in self._files:
            note_fault = functools.partial(self._note_fault, file)
            for message in _read_file(file, lambda topic: wanted(_absolute(topic)), note_fault):
                # CDR starts with a zero byte, so the mark is proof even without metadata.yaml.
                if message.data.startswith(ZSTD_MAGIC):
                    frame = decompressor.decompressobj()
                    with contextlib.suppress(zstandard.ZstdError):
                        message = message._replace(data=frame.decompress(message.data))
                    if not frame.eof:
                        note_fault("has messages that do not decompress, which were left out")
                        continue
                yield message._replace(topic=_absolute(message.topic))

    def _note_fault(self, file: Path, fault: str) -> None:
        if (sentence := f"{file.name} {fault}") not in self.problems:
            self.problems.append(sentence)


def deserialize(message: BagMessage) -> Any:
    """The message as a `rosbags` object. ValueError if its type is unknown or its bytes are bad."""
    store = typestore()
    if message.message_type not in store.types:
        raise ValueError(f"{message.topic}: {message.message_type!r} is not a stock message type")
    try:
        return store.deserialize_cdr(message.data, message.message_type)
    except Exception as error:  # The generated decoders fail in whatever way the bytes lead to.
        raise ValueError(f"{message.topic}: not a valid {message.message_type}") from error


def _absolute(topic: str) -> str:
    return topic if topic.startswith("/") else f"/{topic}"


def _read_file(
    file: Path, wanted: Callable[[str], bool], note_fault: NoteFault
) -> Iterator[BagMessage]:
    try:
        storage = _storage_format(file)
        if storage == "mcap":
            with _open(file) as stream:
                yield from mcap_reader.read_mcap(stream, wanted, note_fault)
        elif storage == "sqlite":
            with _unpacked(file, note_fault) as database:
                yield from sqlite_reader.read_sqlite(database, wanted, note_fault)
        else:
            note_fault("is neither MCAP nor SQLite, and was left out")
    except zstandard.ZstdError:
        note_fault("does not decompress to its end, and was read up to that point")
    except OSError as error:
        note_fault(f"could not be read to its end: {error.strerror}")


def _storage_format(file: Path) -> str | None:
    """Go by the first bytes. The name only speaks for a file that ends within them."""
    if not file.is_file():
        return None
    try:
        with _open(file) as stream:
            head = stream.read(len(sqlite_reader.MAGIC))
    except zstandard.ZstdError:
        return None
    for storage, magic in (("mcap", mcap_reader.MAGIC), ("sqlite", sqlite_reader.MAGIC)):
        if head.startswith(magic) or (magic.startswith(head) and STORAGE_NAME.fullmatch(file.name)):
            return storage
    return None


def _why_no_bag(file: Path) -> str:
    if file.suffix == ".bag":
        return "ROS 1 bags are not read: convert it with rosbags-convert"
    return "not a bag, as it is neither MCAP nor SQLite"


def _is_compressed(file: Path) -> bool:
    with file.open("rb") as stream:
        return ZSTD_MAGIC.startswith(stream.read(len(ZSTD_MAGIC)))


def _open(file: Path) -> IO[bytes]:
    if not _is_compressed(file):
        return file.open("rb")
    reader: Any = zstandard.ZstdDecompressor().stream_reader(
        file.open("rb"), read_across_frames=True
    )
    return io.BufferedReader(reader)


@contextlib.contextmanager
def _unpacked(file: Path, note_fault: NoteFault) -> Iterator[Path]:
    """SQLite needs to seek, so a compressed database is unpacked into a temporary folder."""
    if not _is_compressed(file):
        yield file
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "bag.db3")
        try:
            with _open(file) as packed, copy.open("wb") as plain:
                shutil.copyfileobj(packed, plain)
        except zstandard.ZstdError:
            note_fault("does not decompress to its end, and was read up to that point")
        except OSError as error:
            raise RunError(
                f"cannot unpack {file} into {tempfile.gettempdir()}: {error.strerror};"
                " set TMPDIR to a folder with more room"
            ) from None
        yield copy
