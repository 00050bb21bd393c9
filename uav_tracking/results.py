"""Write result folders: summary.json and CSV tables."""

import contextlib
import csv
import functools
import io
import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from uav_tracking.errors import InputError

FORMAT = 1
Row = dict[str, Any]
Warn = Callable[[str], None]


def summary(config: Mapping[str, Any], results: list[Row], **extra: Any) -> Row:
    """The object that `--json` prints and summary.json holds."""
    return {"format": FORMAT, "config": dict(config), "results": results, **extra}


def to_json(value: Any) -> str:
    """Strict JSON: a figure that does not exist is null, never NaN."""
    return json.dumps(plain(value), indent=2, allow_nan=False)


def require_unused(folder: Path) -> None:
    """Refuse a path that holds anything: results and bags are never overwritten."""
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder} already exists and is never overwritten: name a new folder")
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create {folder}: {error.strerror}") from None


class GrowingFile(contextlib.AbstractContextManager):
    """A new file that other programs may follow. Each write is whole, or leaves no trace.

    A write that fails, as on a full disk, raises InputError. Given `warn`, it is only told there,
    once for each cause, and later writes are tried as usual. Create it inside `writing`.
    """

    def __init__(self, path: Path, warn: Warn | None = None) -> None:
        self.path, self._warn = path, functools.cache(warn) if warn else None
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("xb", buffering=0)
        except FileExistsError:
            raise InputError(f"another run is writing {path}: name a new folder") from None

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def write(self, data: bytes) -> None:
        with writing(self.path, self._warn):
            size, left = self._file.tell(), memoryview(data)
            try:
                while left:
                    left = left[self._file.write(left) :]
            except OSError:
                self._file.truncate(self._file.seek(size))
                raise

    def rewrite(self, parts: Iterable[bytes]) -> bool:
        """Whether `parts`, which may be read from the file itself, have taken its place."""
        with writing(self.path, self._warn):
            with _draft_of(self.path) as draft, draft.open("wb") as file:
                file.writelines(parts)
            self._file.close()
            self._file = self.path.open("ab", buffering=0)
            return True
        return False


@contextlib.contextmanager
def writing(path: Path, warn: Warn | None = None) -> Iterator[None]:
    """Name `path` if the block cannot write it: to `warn`, or else in an InputError."""
    try:
        yield
    except OSError as error:
        problem = f"cannot write {path}: {error.strerror}"
        if not warn:
            raise InputError(problem) from None
        warn(f"{problem}; going on without it")


@contextlib.contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    """A file that replaces `path` if the block succeeds."""
    draft = path.with_name(f"{path.name}.part")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, parts: Iterable[str], warn: Warn | None = None) -> None:
    """The whole file, or none."""
    with writing(path, warn), _draft_of(path) as draft, draft.open("wb") as file:
        file.writelines(part.encode() for part in parts)


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Text in the `rows` must have been through `cell`."""
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue()


def write_summary(folder: Path, report: Row) -> None:
    """Write summary.json, and its results again as results.csv."""
    make_folder(folder)
    write_table(folder / "results.csv", report["results"])
    write_text(folder / "summary.json", (to_json(report), "\n"))


def write_config(path: Path, values: Mapping[str, Any]) -> None:
    """A ROS 2 parameter file of the settings among `values`. JSON's scalars and lists are YAML."""
    if values.get("cameras"):  # A config file's paths count from its own folder.
        values = {**values, "cameras": str(Path(values["cameras"]).expanduser().resolve())}
    lines = [
        f"    {name}: {json.dumps(plain(value), ensure_ascii=False)}\n"
        for name, value in values.items()
        if name not in ("detections", "truth") and value != ()
    ]
    write_text(path, ("/**:\n  ros__parameters:\n", *lines))


def write_table(path: Path, rows: Iterable[Mapping[str, Any]], warn: Warn | None = None) -> None:
    """A CSV file with a column for each key that any row has."""
    rows = list(rows)
    titles = list(dict.fromkeys(title for row in rows for title in row))
    lines = (titles, *(map(row.get, titles) for row in rows))
    write_text(path, [csv_text(map(cell, line) for line in lines)], warn)


@contextlib.contextmanager
def open_table(path: Path) -> Iterator[Callable[[Mapping[str, Any]], None]]:
    """For a table too long to hold: a function that writes a row. The first gives the columns."""
    with writing(path), path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        columns: list[str] = []

        def write(row: Mapping[str, Any]) -> None:
            if not columns:
                columns.extend(row)
                writer.writerow(map(cell, columns))
            writer.writerow(cell(row.get(column)) for column in columns)

        yield write


def cell(value: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula; a leading quote keeps it text."""
    if isinstance(value, str) and value.lstrip(" ")[:1] in ("=", "+", "-", "@", "\t", "\r", "\n"):
        return value if re.fullmatch("-[1-9][0-9]*", value) else "'" + value  # An unnamed track.
    return plain(value)


def plain(value: Any) -> Any:
    """Python's own types throughout, with None for a figure that does not exist."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
