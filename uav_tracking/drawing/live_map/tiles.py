"""The base map: a server's tiles, which the browser fetches, or those of an MBTiles file."""

import contextlib
import html
import re
import sqlite3
from pathlib import Path
from typing import Any

from uav_tracking.errors import InputError

MAX_ZOOM = 19
"""The deepest level that is asked of a server. Past the deepest level, tiles are enlarged."""
_PICTURES = {b"\x89PNG": "image/png", b"\xff\xd8\xff": "image/jpeg", b"RIFF": "image/webp"}
_PLACEHOLDERS = {"s", "r", "z", "x", "y"}


class Tiles:
    def __init__(self, source: str) -> None:
        self.description: dict[str, Any]
        """What the page needs: the tiles' `url`, their `zooms` and a `credit` in plain text."""
        self.is_remote = bool(re.match("https?://", source, re.IGNORECASE))
        if self.is_remote:
            self.description = _remote(source)
            return
        self._path = Path(source).expanduser()
        if not self._path.is_file():
            raise InputError(f"--tiles {source}: this is neither a file nor an http(s) URL")
        try:
            self.description = self._local()
        except (sqlite3.Error, ValueError, TypeError) as error:
            raise InputError(f"--tiles {source}: not MBTiles of pictures: {error}") from None

    def tile(self, zoom: int, column: int, row: int) -> tuple[str, bytes] | None:
        """Its media type and bytes. A page counts rows from the north, MBTiles from the south."""
        if not self.is_remote:
            with contextlib.suppress(sqlite3.Error, ValueError, TypeError, OverflowError):
                where = "zoom_level = ? AND tile_column = ? AND tile_row = ?"
                query = f"SELECT tile_data FROM tiles WHERE {where}"
                return _picture(self._rows(query, zoom, column, 2**zoom - 1 - row))
        return None

    def _local(self) -> dict[str, Any]:
        _picture(self._rows("SELECT tile_data FROM tiles WHERE length(tile_data) LIMIT 1"))
        # SQL's min and max would put 10 before 2 in a file that stores its levels as text.
        has_level = "SELECT 1 FROM tiles WHERE zoom_level = ? LIMIT 1"
        if not (zooms := [zoom for zoom in range(31) if self._rows(has_level, zoom)]):
            raise ValueError("no tile has a zoom_level from 0 to 30")
        rows = []
        with contextlib.suppress(sqlite3.Error):
            rows = self._rows("SELECT CAST(value AS TEXT) FROM metadata WHERE name = 'attribution'")
        credit = html.unescape(re.sub("<[^<>]*>", "", ", ".join(text for (text,) in rows if text)))
        return {"url": "tiles/{z}/{x}/{y}", "zooms": [zooms[0], zooms[-1]], "credit": credit}

    def _rows(self, query: str, *values: int) -> list[Any]:
        """`immutable` lets it read a file on a medium that cannot be written."""
        uri = f"{self._path.resolve().as_uri()}?mode=ro&immutable=1"
        with contextlib.closing(sqlite3.connect(uri, uri=True)) as connection:
            return connection.execute(query, values).fetchall()


def _picture(rows: list[Any]) -> tuple[str, bytes]:
    if not rows:
        raise ValueError("it has no tiles")
    for start, media_type in _PICTURES.items():
        if bytes(rows[0][0]).startswith(start):
            return media_type, rows[0][0]
    raise ValueError("its tiles are not PNG, JPEG or WebP, and vector tiles cannot be shown")


def _remote(url: str) -> dict[str, Any]:
    named = {name.removeprefix("-") for name in re.findall("{([^{}]*)}", url)}
    if not {"z", "x", "y"} <= named <= _PLACEHOLDERS:
        raise InputError(
            "--tiles: a URL needs {z}, {x} and {y}, and may also have only {s} and {r}"
        )
    host = url.split("/")[2].rpartition("@")[2].replace("{s}.", "")
    return {"url": url, "zooms": [0, MAX_ZOOM], "credit": f"Tiles: {host}"}
