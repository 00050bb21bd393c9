"""Decode a text file however it was saved, and sort and list names."""

import codecs
import logging
import re
from collections.abc import Sequence
from pathlib import Path

from uav_tracking.errors import InputError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
NOT_TEXT = (
    (b"PK\x03\x04", "a spreadsheet or zip archive: save it as CSV, or unpack it"),
    (b"\xd0\xcf\x11\xe0", "a spreadsheet: save it as CSV"),
    (b"\x1f\x8b", "compressed: unpack it first"),
    (b"{\\rtf", "rich text: save it as plain text"),
)
# From the surrogates that stand for undecodable bytes. Windows leaves five bytes undefined;
# they keep their number, so that different names stay different.
WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text with plain newlines; an InputError if it is unreadable or too large."""
    text = _decode(path, _read_bytes(path, max_bytes))
    # Some loggers leave NULs at the end, and DOS tools a Ctrl-Z. Joined files have inner BOMs.
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: a NUL byte, so the file is damaged or is not text")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def listed(names: Sequence[str], most: int) -> str:
    """The first `most` names for one line of text, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def natural_key(name: str) -> tuple[list[tuple[int, str]], str]:
    """A sort key that puts uav2 before uav10."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if index % 2 else (0, part)
        for index, part in enumerate(parts)
    ], name


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        # Checked again after reading, as a pipe or a device has no size.
        if path.stat().st_size <= max_bytes:
            with path.open("rb") as file:
                data = file.read(max_bytes + 1)
            if len(data) <= max_bytes:
                return data
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a valid path") from None
    raise InputError(f"{path}: larger than the limit of {max_bytes / 1e6:g} MB")


def _decode(path: Path, data: bytes) -> str:
    for start, what in NOT_TEXT:
        if data.startswith(start):
            raise InputError(f"{path}: the file is {what}")
    encoding = _evident_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(
                f"{path}, line {line}: not valid {encoding.upper()}, unlike the start of the file"
            ) from None
    if b"\0" not in data.rstrip(b"\0"):
        logging.getLogger(__name__).warning(
            "%s: read as Windows-1252; save it as UTF-8 if a name looks wrong", path
        )
    # Byte by byte, so a name is the same in a UTF-8 part of the file and in a part added later.
    return data.decode("utf-8", "surrogateescape").translate(WINDOWS_1252)


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in its ASCII characters, whose other byte is zero.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
