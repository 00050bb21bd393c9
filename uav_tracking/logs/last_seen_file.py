"""Last-seen targets as a table: in memory, and as last_seen.csv."""

from pathlib import Path

import numpy as np

from uav_tracking.logs.tracks_file import table
from uav_tracking.results import write_table
from uav_tracking.scoring.metrics import Outcome
from uav_tracking.simulation.source import RunInfo
from uav_tracking.tracking.tracks import LastSeen


def last_seen_table(seen: LastSeen, run_info: RunInfo) -> np.ndarray:
    """A row for each, with the time and the place of its last detection."""
    times = np.array([run_info.time_of(step) for step in seen.step.tolist()])
    columns = dict(zip("xy", seen.position.T, strict=True))
    return table(times, "track", run_info.names_of(seen.track), columns, run_info.origin)


class LastSeenFile:
    """Writes what each run remembered at its last step, if any of them remembered anything."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "last_seen.csv"
        self._runs: dict[object, tuple[str, LastSeen, RunInfo]] = {}

    def add(self, run: object, run_info: RunInfo, outcome: Outcome, policy: str = "") -> None:
        """`run` tells apart the runs that share the file. `policy` is as for tracks.csv."""
        label = policy or outcome.policy or run_info.config.policy
        self._runs[run] = label, outcome.tracks.last_seen, run_info

    def close(self) -> None:
        tables = [(label, last_seen_table(seen, info)) for label, seen, info in self._runs.values()]
        rows = [
            {"policy": label, **dict(zip(own.dtype.names or (), row, strict=True))}
            for label, own in tables
            for row in own.tolist()
        ]
        if rows:
            write_table(self._path, rows)
