"""What a drone has searched, as square tiles of a few levels that each stand alone."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from uav_tracking.link.bits import Reader, fixed, signed, within
from uav_tracking.tracking.tracks import MAX_CELLS, Searched

SIDE = 8
"""Cells along a tile."""
LEVELS = np.array([0.0, 0.35, 0.65, 0.95])
"""The chances of detection that a cell can have."""


class Tile(NamedTuple):
    """Its cells are 2^`scale` m wide, and `x` and `y` count tiles from the drone's origin."""

    scale: int
    x: int
    y: int


def tiles_of(searched: Searched) -> dict[Tile, np.ndarray]:
    """The levels (along y, along x) of each tile that the grid touches."""
    scale = math.ceil(math.log2(1.4 * searched.cell))
    cell, size = 2.0**scale, np.multiply(searched.probability.shape[::-1], searched.cell)
    low = np.floor(np.divide(searched.corner, SIDE * cell)).astype(int)
    high = np.ceil((searched.corner + size) / (SIDE * cell)).astype(int)
    x, y = ((np.arange(a * SIDE, b * SIDE) + 0.5) * cell for a, b in zip(low, high, strict=True))
    levels = np.digitize(searched.at(x, y[:, None]), (LEVELS[1:] + LEVELS[:-1]) / 2)
    tiles = levels.reshape(-1, SIDE, len(x) // SIDE, SIDE).swapaxes(1, 2)
    return {
        Tile(scale, int(low[0]) + column, int(low[1]) + row): tiles[row, column]
        for row, column in np.ndindex(tiles.shape[:2])
    }


def encode_tile(tile: Tile, levels: np.ndarray) -> str:
    """Each cell is a 1 if it is as the one before it in its row, or else a 0 and its level. The
    same goes for whole rows."""
    bits, above = [signed(each, 2) for each in tile], [0] * SIDE
    for row in levels.tolist():
        bits.append(fixed(row == above, 1))
        for level, before in zip(row, [above[0], *row], strict=False) if row != above else ():
            bits.append("1" if level == before else "0" + fixed(level, 2))
        above = row
    return "".join(bits)


def read_tile(read: Reader) -> tuple[Tile, np.ndarray]:
    scale = within(read.signed(2), -40, 41)
    x, y = (within(read.signed(2), -(2**40), 2**40) for _ in range(2))
    rows = [[0] * SIDE]
    for _ in range(SIDE):
        row = rows[-1]
        if not read.fixed(1):
            row = row[:1]
            for _ in range(SIDE):
                row.append(row[-1] if read.fixed(1) else read.fixed(2))
        rows.append(row[-SIDE:])
    return Tile(scale, x, y), np.array(rows[1:], np.uint8)


def searched_of(tiles: Mapping[Tile, np.ndarray], latest: Tile) -> Searched:
    """The grid of the tiles that have the `latest` one's scale, and lie within reach of it."""
    near = [
        tile
        for tile in tiles
        if tile.scale == latest.scale
        and max(abs(tile.x - latest.x), abs(tile.y - latest.y)) < MAX_CELLS // SIDE // 2
    ]
    places = np.array([(tile.x, tile.y) for tile in near])
    low, cell = places.min(axis=0), 2.0**latest.scale
    probability = np.zeros(SIDE * (places.max(axis=0) + 1 - low)[::-1])
    for tile, (x, y) in zip(near, SIDE * (places - low), strict=True):
        probability[y : y + SIDE, x : x + SIDE] = LEVELS[tiles[tile]]
    return Searched((float(low[0]) * SIDE * cell, float(low[1]) * SIDE * cell), cell, probability)
