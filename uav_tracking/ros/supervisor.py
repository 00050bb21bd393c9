"""Start the processes of a plan without the launch system, watch them, and stop them."""

import os
import subprocess
import sys
import time

from uav_tracking.errors import RunError
from uav_tracking.files import topics
from uav_tracking.ros.graph import FAILED_AT_START, Plan, environment
from uav_tracking.ros.host import PARENT_VARIABLE

STOP_TIMEOUT = 8.0


def ros_arguments(namespace: str) -> list[str]:
    return ["--ros-args", "-r", f"__ns:={namespace}"] if namespace else []


class Supervisor:
    """All of a plan but its visualizer, which the caller hosts."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        self.failure = ""
        """Why the run has failed, if it has."""
        self.aborted = False

    def __enter__(self) -> "Supervisor":
        erase = "\x1b[K" if sys.stderr.isatty() else ""  # What is left of the status line.
        variables = {
            "RCUTILS_CONSOLE_OUTPUT_FORMAT": erase + "{name}: {message}",
            **os.environ,
            **environment(),
            PARENT_VARIABLE: str(os.getpid()),
        }
        try:
            for process in self._plan.processes:
                if process != topics.VISUALIZER:
                    # In a session of its own, Ctrl-C reaches a process only through `__exit__`.
                    self._running[process] = subprocess.Popen(
                        self._plan.command(process) + ros_arguments(self._plan.namespace),
                        env=variables,
                        stdin=subprocess.DEVNULL,
                        stdout=sys.stderr,
                        start_new_session=True,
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

    def check(self, started: bool) -> None:
        """Note who has ended. Once started, the swarm outlives any process but the world."""
        for name, child in list(self._running.items()):
            if (status := child.poll()) is None:
                continue
            del self._running[name]
            if not status:
                continue
            how = f"was killed by signal {-status}" if status < 0 else "failed"
            if status == FAILED_AT_START or not started or name == topics.WORLD:
                self.failure, self.aborted = self.failure or f"stopped because {name} {how}", True
                return
            if status > 0 or self.is_idle:
                self.failure = f"{name} {how}"
            print(f"{name} {how}; to bring it back, start roles:={name}", file=sys.stderr)
