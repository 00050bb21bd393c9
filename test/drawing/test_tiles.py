"""MBTiles files as other programs write them."""

import contextlib
import sqlite3

from uav_tracking.drawing.live_map.tiles import Tiles


def test_levels_stored_as_text_and_several_credits_are_read(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "map")) as file, file:
        file.execute("CREATE TABLE tiles (zoom_level TEXT, tile_column, tile_row, tile_data)")
        file.execute("CREATE TABLE metadata (name, value)")
        file.executemany(
            "INSERT INTO tiles VALUES (?, 0, 0, ?)", [(z, b"\x89PNG") for z in (2, 10)]
        )
        file.executemany(
            "INSERT INTO metadata VALUES ('attribution', ?)", [["A"], ["© B".encode()]]
        )
    about = Tiles(str(tmp_path / "map")).description
    assert (about["zooms"], about["credit"]) == ([2, 10], "A, © B")
