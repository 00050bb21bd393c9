"""Start the processes of a deployment without the launch system, watch them, and stop them."""

import contextlib
import os
import subprocess
import sys
import time

from uav_tracking.errors import RunError
from uav_tracking.messages import topics
from uav_tracking.ros.runtime.graph import FAILED_AT_START, Deployment

STOP_TIMEOUT = 8.0


class Supervisor:
    """All of a deployment but its visualizer, which the caller hosts."""

    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        self.failure = ""
        """Why the run has failed, if it has."""
        self.aborted = self._world_ended = False
        self._step: int | None = -1
        self._stalled_since = time.monotonic()

    def __enter__(self) -> "Supervisor":
        erase = "\x1b[K" if sys.stderr.isatty() else ""  # What is left of the status line.
        variables = {
            "RCUTILS_CONSOLE_OUTPUT_FORMAT": erase + "{name}: {message}",
            **os.environ,
            **self._deployment.variables(),
        }
        try:
            for process in self._deployment.processes:
                if process != topics.VISUALIZER:
                    # In a group of its own, Ctrl-C reaches a process only through `__exit__`.
                    self._running[process] = subprocess.Popen(
                        self._deployment.command(process) + self._deployment.ros_arguments(process),
                        env=variables,
                        stdin=subprocess.DEVNULL,
                        stdout=sys.stderr,
                        preexec_fn=os.setpgrp,
                    )
        except OSError as error:
            self.__exit__()
            raise RunError(f"cannot start {process}: {error.strerror}") from None
        return self

    def __exit__(self, *_: object) -> None:
        """Stop what still runs: the recorder last, so that it hears the last of the others."""
        for recorder in (False, True):
            group = {n: p for n, p in self._running.items() if (n == topics.RECORDER) == recorder}
            for child in group.values():
                child.terminate()
            limit = time.monotonic() + STOP_TIMEOUT
            for name, child in group.items():
                try:
                    if child.wait(max(limit - time.monotonic(), 0)) > 0:
                        self.failure = self.failure or f"{name} failed"
                except subprocess.TimeoutExpired:
                    child.kill()
                    child.wait()

    @property
    def is_idle(self) -> bool:
        return not self._running

    def wait_for_recorder(self) -> None:
        """It may be behind when a run finishes, and ends by itself once it has every step."""
        if recorder := self._running.get(topics.RECORDER):
            with contextlib.suppress(subprocess.TimeoutExpired):
                recorder.wait(STOP_TIMEOUT)

    def check(self, step: int | None) -> None:
        """Note who has ended. `step` is the run's latest: -1 before it starts, None if unknown.

        Once started, the swarm outlives its processes. Only a world must be replaced in time.
        """
        if step != self._step:
            self._step, self._stalled_since = step, time.monotonic()
        for name, child in list(self._running.items()):
            if child.poll() is not None:
                self._ended(name, self._running.pop(name).returncode)
        config = self._deployment.config
        waited = time.monotonic() - self._stalled_since - config.pace
        if self._world_ended and step is not None and waited > config.startup_timeout:
            self._abort("world ended early, and no other took its place")

    def _ended(self, name: str, status: int) -> None:
        self._world_ended |= name == topics.WORLD
        how = f"{name} was killed by signal {-status}" if status < 0 else f"{name} failed"
        if status in FAILED_AT_START or (status and (self._step == -1 or self.is_idle)):
            self._abort(how)
        elif status:
            self.failure = self.failure or (how if status > 0 else "")
            print(f"{how}; to bring it back, start roles:={name}", file=sys.stderr)

    def _abort(self, reason: str) -> None:
        if not self.aborted:
            self.failure, self.aborted = f"stopped because {reason}", True
