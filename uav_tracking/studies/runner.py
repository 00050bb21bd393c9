"""Run a study's instances on every core, keeping each as it finishes so that a rerun resumes."""

import contextlib
import hashlib
import json
import os
import shutil
import signal
import sys
import threading
import time
import warnings
import zipfile
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from uav_tracking import __version__
from uav_tracking.errors import InputError, RunError
from uav_tracking.progress import StatusLine
from uav_tracking.results import make_folder, require_unused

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
    # Not "uav_tracking": in the working directory, a folder of that name can shadow the package.
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "uav-tracking"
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
    task: Callable[[int], Arrays], count: int, folder: Path | None, jobs: int = -1, label: str = ""
) -> list[Arrays]:
    """`[task(0), …, task(count - 1)]`, taking from `folder` those that finished earlier.

    Without a folder it keeps nothing and shows no progress.
    """
    if folder is None:
        with contextlib.closing(_as_finished(task, list(range(count)), jobs)) as finished:
            return [arrays for _, arrays in sorted(finished, key=lambda pair: pair[0])]
    make_folder(folder)
    done = {index: kept for index in range(count) if (kept := _load(folder / f"{index}.npz"))}
    if done:
        print(f"resuming: {len(done)} of {count} instances had finished", file=sys.stderr)
    pending = [index for index in range(count) if index not in done]
    # A terminal gets a bar with the time left. A log or a pipe gets a line now and then.
    bar = tqdm(
        total=count, initial=len(done), desc=label, unit="instance", leave=False, disable=None
    )
    status = StatusLine(period=10, delay=10)
    with bar, contextlib.closing(_as_finished(task, pending, jobs)) as finished:
        for index, arrays in finished:
            _save(folder / f"{index}.npz", arrays)
            done[index] = arrays
            bar.update()
            if bar.disable:
                status(f"{label or 'study'}: {len(done)} of {count} instances")
    return [done[index] for index in range(count)]


def _as_finished(
    task: Callable[[int], Arrays], indices: list[int], jobs: int
) -> Generator[tuple[int, Arrays], None, None]:
    workers = max(1, min(effective_n_jobs(jobs), len(indices)))
    calls = [delayed(_run)(task, index) for index in indices]
    parallel = Parallel(n_jobs=workers, batch_size=1, return_as="generator_unordered")
    with warnings.catch_warnings(), parallel, contextlib.ExitStack() as stack:
        warnings.filterwarnings("ignore", module="joblib")  # It warns of the tasks that it cancels.
        with _signals_held() if workers > 1 else contextlib.nullcontext():
            finished = stack.enter_context(contextlib.closing(parallel(calls)))
        try:
            yield from finished
        except BrokenExecutor:
            raise RunError(
                "a worker process died, perhaps for lack of memory: "
                "repeat the command with fewer --jobs to resume"
            ) from None


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM until the block ends, and keep Ctrl-C from its children for good.

    A terminal sends Ctrl-C to the workers too, and one that is still importing would print a
    traceback. They inherit the blocked signal instead, and the parent stops them.
    """
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    handlers = {
        number: signal.signal(number, lambda received, _: held.append(received))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    resource_tracker.ensure_running()  # Else a worker's start would start it, which unblocks.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            time.sleep(0.1)  # joblib prints a traceback if stopped before its tasks are sent.
            signal.raise_signal(held[0])


def _run(task: Callable[[int], Arrays], index: int) -> tuple[int, Arrays]:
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
