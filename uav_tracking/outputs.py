"""What is made of a run's steps. Every command hands each step's Outcome to one `Outputs`."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from uav_tracking.drawing.chart import RunPicture, chart_of
from uav_tracking.drawing.scene import SceneBuilder
from uav_tracking.drawing.trajectories import Trajectories
from uav_tracking.logs.tracks_file import ByTitle, TracksFile, as_rows, class_column, place_columns
from uav_tracking.results import Warn, write_table
from uav_tracking.scoring.history import History
from uav_tracking.scoring.metrics import Outcome, Tally
from uav_tracking.simulation.flight import Pose
from uav_tracking.simulation.source import RunInfo
from uav_tracking.tracking.tracks import NONE_SEEN

Sink = Callable[["Outputs", Outcome], None]
"""Takes each step, once the Outputs have scored it."""


class Outputs:
    """Keeps a run's summary, its curves and its latest scene, and passes each step to sinks."""

    def __init__(self, run_info: RunInfo, sinks: Sequence[Sink] = (), label: str = "") -> None:
        self.run_info, self._sinks = run_info, sinks
        self.label = label
        """What files call the run. If empty, each step goes by the policy that chose in it."""
        self.flight = 1
        """Which of a ground station's flights this is."""
        self.tally = Tally(run_info.config.num_targets, run_info.config.warmup_steps)
        self.history, self.scenes = History(), SceneBuilder(run_info)
        self.trajectories = Trajectories()
        """The paths for trajectories.png. They are followed only where the run is saved."""

    def add(self, outcome: Outcome) -> None:
        self.score = self.tally.add(outcome)
        self.history.add(outcome, self.score)
        self.scenes.run_info = self.run_info  # A new timeline of outside sensors changes it.
        self.scenes.add(outcome)
        for sink in self._sinks:
            sink(self, outcome)

    def last_seen(self) -> ByTitle:
        """A row for each target that is remembered now, with the time and place of its sighting."""
        info, latest = self.scenes.run_info, self.scenes.latest
        seen = latest.tracks.last_seen if latest else NONE_SEEN
        times = np.array([info.time_of(step) for step in seen.step.tolist()])
        names, classes = info.names_of(seen.track), latest.tracks.classes if latest else {}
        columns = place_columns(times, "track", names, seen.position, info.origin)
        return columns | class_column(seen.track, classes, info.classes)

    def picture(self, poses: Mapping[int, Pose], scans: Iterable[np.ndarray] = ()) -> RunPicture:
        chart = chart_of(self.history, self.run_info.config)
        return RunPicture(self.run_info, self.scenes.scene(poses, scans), chart)


@contextlib.contextmanager
def open_sinks(out: Path | None, warn: Warn | None = None) -> Iterator[Sequence[Sink]]:
    """The sinks of every command, which write to the folder `out`. Several runs may share them.

    Given `warn`, a file that cannot be written is named there, and the run goes on.
    """
    if out is None:
        yield ()
        return
    with contextlib.closing(_Folder(out, warn)) as folder:
        yield (folder.save,)


class _Folder:
    """The files of the current flight. Each flight after the first has a folder of its own."""

    def __init__(self, out: Path, warn: Warn | None) -> None:
        self._out, self._warn = out, warn
        self._begin(1)

    def _begin(self, flight: int) -> None:
        self._flight, self._path = flight, self._out / (f"flight_{flight}" if flight > 1 else "")
        self._tracks, self._labels = TracksFile(self._path, self._warn), dict[Outputs, str]()

    def save(self, run: Outputs, outcome: Outcome) -> None:
        if run.flight != self._flight:
            self.close()
            self._begin(run.flight)
        self._labels[run] = run.label or outcome.policy or run.run_info.config.policy
        self._tracks.add(run.run_info, outcome.tracks, self._labels[run])
        run.trajectories.add(run.run_info, outcome)

    def close(self) -> None:
        self._tracks.close()
        if rows := [
            {"policy": label} | row
            for run, label in self._labels.items()
            for row in as_rows(run.last_seen())
        ]:
            write_table(self._path / "last_seen.csv", rows, self._warn)
