"""Tracking experiments from Python. Nothing here prints, writes a file or needs ROS."""

import dataclasses
import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from uav_tracking.config.schema import Parameter, as_plain
from uav_tracking.errors import InputError
from uav_tracking.logs.prepare import prepare
from uav_tracking.logs.source import reopen_source
from uav_tracking.logs.tracks_file import place_columns, step_columns, structured
from uav_tracking.outputs import Outputs
from uav_tracking.results import plain
from uav_tracking.scoring.metrics import Outcome
from uav_tracking.studies.compare import run_study, with_steps
from uav_tracking.studies.replay import Replay
from uav_tracking.studies.sweeps import Sweep, grid_of
from uav_tracking.studies.trial import Trial, run_trials
from uav_tracking.studies.variants import Policies, layers
from uav_tracking.tracking.policies.registry import UserPolicy
from uav_tracking.tracking.tracks import Searched

PathLike = str | os.PathLike[str]
MAX_ROWS = 20_000_000
"""The most rows of tracks and truth together, as a Run holds them in memory."""

# Without a handler, Python would print our warnings.
logging.getLogger("uav_tracking").addHandler(logging.NullHandler())


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Run:
    summary: dict[str, Any]
    """The row of results that `--json` prints."""
    mse: np.ndarray
    """One value a step; NaN where no track has a truth, or the step was skipped."""
    tracks: np.ndarray
    """A row for each track in each step, with the columns of tracks.csv less `policy`."""
    truth: np.ndarray
    """A row for each true position that is known: time, target, x, y and any z."""
    config: dict[str, Any]
    """Every parameter, as it was used."""
    last_seen: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0))
    """A row for each target that is remembered at the end: time, track, x, y."""
    searched: Searched | None = None
    """How likely a target at each place is to have been detected by the end."""
    verdict: str = ""
    """Whether the run can be trusted, and if not why, judged without the truth."""
    trusted: bool = True

    def __repr__(self) -> str:
        return f"Run({len(self.mse)} steps, {self.summary})"


def simulate(*, config: PathLike | None = None, **parameters: Any) -> Run:
    """Fly one simulated instance, of 100 steps unless `steps` says otherwise.

    `config` is a parameter file or the name of a shipped one, and `parameters` override it.
    `policy` may be a function of a Request.
    """
    policies, collector = Policies(), _Collector()
    chosen = with_steps(prepare(*layers(config, policies.named(parameters)))[0].run_info.config)
    collector.check(2 * chosen.steps * chosen.num_targets if chosen.simulated else 0)
    (trial,) = run_trials(reopen_source(chosen), [chosen], policies, [collector.add])
    return collector.run(trial, trial.verdict().fields())


def replay(
    source: PathLike,
    truth: PathLike | None = None,
    *,
    config: PathLike | None = None,
    namespace: str | None = None,
    remap: Mapping[str, str] | None = None,
    **parameters: Any,
) -> Run:
    """Track the measurements of a log or a bag. By default a bag runs as it was recorded."""
    if not isinstance(source, str | os.PathLike):
        raise InputError("replay takes the path of a log or a bag: use Tracker for data in memory")
    policies, collector = Policies(), _Collector()
    values = policies.named(parameters) | ({"truth": truth} if truth else {})
    space = None if namespace is None else f"/{namespace.strip('/')}".rstrip("/")
    job = Replay(
        Path(source).expanduser(), layers(config, values), None, space, policies, remaps=remap or {}
    )
    report, (trial, *_) = job.run([collector.add])
    return collector.run(trial, report)


def compare(
    policies: str | UserPolicy | Iterable[str | UserPolicy] | None = None,
    *,
    instances: int = 50,
    sweep: Mapping[str, Any] | None = None,
    jobs: int = -1,
    config: PathLike | None = None,
    **parameters: Any,
) -> list[dict[str, Any]]:
    """A row for each policy, from the same `instances`, as `uav-tracking compare` gives them.

    `sweep` maps parameters to their values, and every combination is run. The work goes to `jobs`
    processes, or to the cluster of the active `joblib.parallel_config`.
    """
    known = Policies()
    if not isinstance(sweep, Mapping | None):
        raise InputError('sweep takes a dict, such as {"budget_fraction": [0.1, 0.2]}')
    sweeps = [
        Sweep.of(str(name), [known.named({name: each})[name] for each in _listed(values)])
        for name, values in (sweep or {}).items()
    ]
    given = layers(config, known.named(parameters))
    listed = policies if isinstance(policies, str | None) else [*map(known.name, _listed(policies))]
    count = Parameter(0, "", 1, 10_000).parse("instances", instances)
    workers = Parameter(0, "", -1, 1024).parse("jobs", jobs) or -1
    grid = grid_of(
        sweeps, lambda point: prepare(*given, point)[0].run_info.config, listed, parameters, known
    )
    return plain(run_study(grid, count, sweeps, None, workers, known)["results"])


def _listed(values: Any) -> list[Any]:
    return list(values) if np.iterable(values) and not isinstance(values, str) else [values]


class _Collector:
    def __init__(self) -> None:
        self._mse: list[float] = []
        self._tracks: list[np.ndarray] = []
        self._truth: list[np.ndarray] = []
        self._rows = 0

    def check(self, rows: int) -> None:
        if rows > MAX_ROWS:
            raise InputError(
                f"a Run holds up to {MAX_ROWS:,} rows: use fewer steps, or compare(instances=1)"
            )

    def add(self, outputs: Outputs, outcome: Outcome) -> None:
        info, estimate, truth = outputs.run_info, outcome.tracks.estimate, outcome.truth
        time = info.time_of(outcome.tracks.step)
        if info.config.detections:  # Skipped steps keep their places.
            self._mse += [np.nan] * (outcome.tracks.step - len(self._mse))
        self._mse.append(outputs.score.mse)
        self._tracks.append(structured(step_columns(info, outcome.tracks)))
        ids = truth.target if truth else estimate.track[:0]
        at = truth.position if truth else estimate.mean[:0]
        known = ~np.isnan(at[:, 0])
        names = info.target_names(ids[known])
        self._truth.append(structured(place_columns(time, "target", names, at[known], info.origin)))
        self._rows += len(self._tracks[-1]) + len(self._truth[-1])
        self.check(self._rows)

    def run(self, trial: Trial, report: Mapping[str, Any]) -> Run:
        if not report["trusted"]:
            logging.getLogger(__name__).warning("%s", report["verdict"])
        return Run(
            plain(trial.tally.row(trial.config)),
            np.array(self._mse),
            _joined(self._tracks),
            _joined(self._truth),
            as_plain(trial.config),
            structured(trial.last_seen()),
            trial.scenes.latest.searched if trial.scenes.latest else None,
            report["verdict"],
            report["trusted"],
        )


def _joined(tables: list[np.ndarray]) -> np.ndarray:
    """Text may differ in width, and a column such as `class` may first appear in mid-run."""
    types: dict[str, np.dtype] = {}
    for dtype in dict.fromkeys(rows.dtype for rows in reversed(tables)):
        for name in dtype.names or ():
            types[name] = np.result_type(types.get(name, dtype[name]), dtype[name])
    joined, end = np.zeros(sum(map(len, tables)), list(types.items())), 0
    for name in (name for name, dtype in types.items() if dtype.kind == "f"):
        joined[name] = np.nan
    for rows in tables:
        joined[list(rows.dtype.names or ())][end : end + len(rows)] = rows
        end += len(rows)
    return joined
