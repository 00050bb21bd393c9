"""Run a study's instances on every core, keeping each as it finishes so that a rerun resumes."""

import contextlib
import hashlib
import json
import os
import shutil
import signal
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from uav_tracking import __version__
from uav_tracking.errors import InputError
from uav_tracking.files.results import make_folder, require_unused

Arrays = dict[str, np.ndarray]
_PREFIX = ".unfinished-"


@contextlib.contextmanager
def checkpoints(settings: Mapping[str, Any], out: Path | None) -> Iterator[Path]:
    """The folder for finished instances, removed once the block has run to its end.

    `settings` is everything that the results depend on. The folder is inside `out`, or in the
    user's cache where there is no `out`.
    """
    identity = json.dumps([__version__, settings], sort_keys=True, default=str)
    name = _PREFIX + hashlib.sha256(identity.encode()).hexdigest()[:16]
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "uav_tracking"
    folder = (out or cache) / name
    if out and not folder.is_dir():
        if any(out.glob(_PREFIX + "*")):
            raise InputError(
                f"{out} holds an unfinished study with other settings: "
                "repeat that command, or name a new folder"
            )
        require_unused(out)
    make_folder(folder)
    try:
        yield folder
    except BaseException:
        with contextlib.suppress(OSError):
            folder.rmdir()  # Succeeds only if nothing had finished.
        raise
    shutil.rmtree(folder, ignore_errors=True)


def run_instances(
    task: Callable[[int], Arrays], count: int, folder: Path, jobs: int = -1, label: str = ""
) -> list[Arrays]:
    """`[task(0), …, task(count - 1)]`, taking from `folder` those that finished earlier."""
    make_folder(folder)
    done = {index: kept for index in range(count) if (kept := _load(folder / f"{index}.npz"))}
    if done:
        print(f"resuming: {len(done)} of {count} instances had finished", file=sys.stderr)
    pending = [
        delayed(_run)(task, index, os.getpid()) for index in range(count) if index not in done
    ]
    with (
        warnings.catch_warnings(),
        tqdm(total=count, initial=len(done), desc=label, unit="instance", leave=False) as bar,
    ):
        # After Ctrl-C joblib warns about the tasks that it cancelled.
        warnings.filterwarnings("ignore", module="joblib")
        parallel = Parallel(n_jobs=jobs, batch_size=1, return_as="generator_unordered")
        with contextlib.closing(parallel(pending)) as finished:
            for index, arrays in finished:
                _save(folder / f"{index}.npz", arrays)
                done[index] = arrays
                bar.update()
    return [done[index] for index in range(count)]


def _run(task: Callable[[int], Arrays], index: int, parent: int) -> tuple[int, Arrays]:
    if os.getpid() != parent:
        # The parent answers Ctrl-C and stops its workers. Dask's run in threads, and cannot.
        with contextlib.suppress(ValueError):
            signal.signal(signal.SIGINT, signal.SIG_IGN)
    # BLAS rounds differently on more threads, which would tie results to the worker count.
    with threadpool_limits(1):
        return index, task(index)


def _save(path: Path, arrays: Mapping[str, Any]) -> None:
    partial = path.with_suffix(f".{os.getpid()}.part")
    with contextlib.suppress(FileNotFoundError):  # An identical study finished and cleared up.
        with partial.open("wb") as file:
            np.savez(file, **arrays)
        partial.replace(path)


def _load(path: Path) -> Arrays:
    try:
        with np.load(path) as file:
            return dict(file)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return {}
