"""Decode a text file however it was saved."""

from pathlib import Path

from uav_tracking.errors import InputError


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text with plain newlines; an InputError if it is unreadable or too large."""
    try:
        if path.stat().st_size > max_bytes:
            raise InputError(f"{path}: larger than the limit of {max_bytes / 1e6:g} MB")
        return path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path}: not UTF-8 text") from None
