"""Stream the messages of a rosbag2 SQLite file, whole or damaged, without touching it."""

import contextlib
import shutil
import sqlite3
import struct
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from uav_tracking.bags.types import BagMessage, NoteFault

MAGIC = b"SQLite format 3\0"
HEADER = struct.Struct(">16xH10xI")  # page size, page count; sqlite.org/fileformat.html
TABLE_LEAF = b"\x0d"


def read_sqlite(
    path: Path, wanted: Callable[[str], bool], note_fault: NoteFault
) -> Iterator[BagMessage]:
    """Yield CDR messages as they were inserted."""
    with _with_journal_applied(path) as settled:
        if settled != path:
            note_fault("was never closed by its recorder")
        last_id = 0
        # SQLite reads the missing end of a page as zeros, so it must not see a cut file.
        if _is_cut_short(settled):
            note_fault("is cut short, and was read up to that point")
        else:
            try:
                for last_id, message in _query(settled, wanted):  # noqa: B007
                    yield message
                return
            except (sqlite3.Error, UnicodeError):
                note_fault("is damaged, and what could be found in it was read")
        yield from _salvage(settled, wanted, last_id)


def is_other_database(path: Path) -> bool:
    """Whether this is a readable database with tables, none of them a bag's."""
    try:
        with _connect(path) as db:
            tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
    except (sqlite3.Error, UnicodeError):
        return False
    return bool(tables) and not tables & {"schema", "topics"}


def _connect(path: Path) -> contextlib.closing[sqlite3.Connection]:
    # Immutable: no locks and no side files, so a read-only folder works.
    uri = f"{path.resolve().as_uri()}?mode=ro&immutable=1"
    return contextlib.closing(sqlite3.connect(uri, uri=True, check_same_thread=False))


@contextlib.contextmanager
def _with_journal_applied(path: Path) -> Iterator[Path]:
    """The database itself, or a copy with the journal that a killed recorder left worked in."""
    beside = {end: path.with_name(path.name + end) for end in ("-wal", "-journal")}
    journals = {end: file for end, file in beside.items() if file.is_file() and file.stat().st_size}
    if not journals:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "bag.db3")
        for end, file in {"": path, **journals}.items():
            shutil.copyfile(file, f"{copy}{end}")
        # Damage that stops this is met again, and reported, when the copy is read.
        with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(copy)) as db:
            db.execute("PRAGMA journal_mode = DELETE")
        yield copy


def _query(path: Path, wanted: Callable[[str], bool]) -> Iterator[tuple[int, BagMessage]]:
    with _connect(path) as db:
        declared = db.execute(
            "SELECT id, name, type FROM topics WHERE serialization_format = 'cdr'"
        )
        topics = {
            key: (name, str(kind))
            for key, name, kind in declared
            if isinstance(key, int) and isinstance(name, str) and wanted(name)
        }
        definitions = _definitions(db)
        rows = db.execute(
            "SELECT id, topic_id, timestamp, data FROM messages"
            f" WHERE topic_id IN ({','.join(map(str, topics))}) ORDER BY id"
        )
        for row_id, topic_id, nanoseconds, data in rows:
            if not isinstance(nanoseconds, int) or not isinstance(data, bytes):
                raise sqlite3.DataError("a row is not a message")
            name, kind = topics[topic_id]
            yield row_id, BagMessage(name, kind, nanoseconds, data, definitions.get(kind, ""))


def _definitions(db: sqlite3.Connection) -> dict[str, str]:
    """By type. Bags from before Iron hold none."""
    try:
        rows = db.execute(
            "SELECT topic_type, encoded_message_definition FROM message_definitions"
            " WHERE encoding = 'ros2msg'"
        )
        return {kind: text for kind, text in rows if isinstance(text, str)}
    except (sqlite3.Error, UnicodeError):
        return {}


def _layout(path: Path) -> tuple[int, int]:
    """The size and number of pages by the header; a size of 0 if it makes no sense."""
    with path.open("rb") as file:
        size, count = HEADER.unpack(file.read(HEADER.size).ljust(HEADER.size, b"\0"))
    return 65536 if size == 1 else size * (size >= 512 and size.bit_count() == 1), count


def _is_cut_short(path: Path) -> bool:
    (page_size, count), size = _layout(path), path.stat().st_size
    return not page_size or size < page_size * count or size % page_size != 0


def _salvage(path: Path, wanted: Callable[[str], bool], after_id: int) -> Iterator[BagMessage]:
    """Read each leaf page as a table of its own. Rows show by their shape what they are.

    The inner pages that lead to a table's leaves may lie anywhere, so a cut can hide every row
    from a plain query. SQLite's own `.recover` is in its shell, and not in Python's module.
    """
    page_size, _ = _layout(path)
    if not page_size:
        return
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(sqlite3.Error):
        leaves = _copy_under_a_new_schema(path, copy := Path(folder, "bag.db3"), page_size)
        # No open transaction, as SQLite refuses to write in one that has met damage.
        db = sqlite3.connect(copy, isolation_level=None, check_same_thread=False)
        with contextlib.closing(db):
            db.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
            topics, first_ids = {}, {}
            for page in leaves:
                for row in _rows_of_leaf(db, page):
                    match row:
                        case (key, str(name), str(kind), "cdr") if wanted(name):
                            topics[key] = (name, kind)
                        case (key, int(), int(), bytes()):
                            first_ids[page] = key
                            break
            for page in sorted(first_ids, key=first_ids.__getitem__):
                for row in _rows_of_leaf(db, page):
                    match row:
                        case (key, on, int(time), bytes(data)) if key > after_id and on in topics:
                            after_id = key
                            yield BagMessage(*topics[on], time, data)


def _copy_under_a_new_schema(path: Path, copy: Path, page_size: int) -> list[int]:
    """Copy the whole pages behind a first page that declares one table. Returns the leaves."""
    with contextlib.closing(sqlite3.connect(copy)) as db:
        db.executescript(
            f"PRAGMA page_size = {page_size}; CREATE TABLE leaf(id INTEGER PRIMARY KEY, a, b, c)"
        )
    leaves = []
    with path.open("rb") as old, copy.open("r+b") as new:
        new.seek(HEADER.size - 4)
        new.write(bytes(4))  # With no page count, SQLite goes by the size of the file.
        old.seek(new.seek(page_size))
        while len(page := old.read(page_size)) == page_size:
            new.write(page)
            if page.startswith(TABLE_LEAF):
                leaves.append(new.tell() // page_size)
    return leaves


def _rows_of_leaf(db: sqlite3.Connection, page: int) -> Iterator[tuple[Any, ...]]:
    """Row by row, because a long row goes on in other pages, which may be lost."""
    with contextlib.suppress(sqlite3.Error):
        db.execute("PRAGMA writable_schema = ON")
        db.execute("UPDATE sqlite_master SET rootpage = ?", (page,))
        db.execute("PRAGMA writable_schema = RESET")
        for key in db.execute("SELECT id FROM leaf").fetchall():
            with contextlib.suppress(sqlite3.Error, UnicodeError):
                yield from db.execute("SELECT * FROM leaf WHERE id = ?", key).fetchall()
