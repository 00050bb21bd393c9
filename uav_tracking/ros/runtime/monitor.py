"""Follow a run from the command's own process, on a thread beside its status line or window."""

import concurrent.futures
import contextlib
import os
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from uav_tracking.messages import topics
from uav_tracking.outputs import open_sinks
from uav_tracking.ros.nodes.visualizer import VisualizerNode
from uav_tracking.ros.runtime.context import ros
from uav_tracking.ros.runtime.graph import Deployment
from uav_tracking.ros.runtime.spinner import Spinner


class Monitor(NamedTuple):
    node: VisualizerNode
    spinner: Spinner
    spinning: concurrent.futures.Future

    @property
    def is_running(self) -> bool:
        return not self.spinning.done()

    @property
    def pacing(self) -> dict[str, Any]:
        """How well the world kept time, if it ran to its end."""
        status = self.spinner.status
        return dict(status.pacing) if status.state == "finished" else {}


@contextlib.contextmanager
def monitoring(
    deployment: Deployment, on_show: bool, out: Path | None, last: contextlib.ExitStack
) -> Iterator[Monitor]:
    """Host the deployment's visualizer, or if it has none a node that listens in the same way.

    It leaves the graph when `last` closes.
    """
    name = topics.VISUALIZER if topics.VISUALIZER in deployment.nodes else f"monitor_{os.getpid()}"
    stop = threading.Event()
    last.enter_context(ros(deployment.ros_arguments(topics.VISUALIZER)))
    with open_sinks(out) as sinks, concurrent.futures.ThreadPoolExecutor(1) as thread:
        node = VisualizerNode(name, on_show=on_show, sinks=sinks)
        spinner = Spinner([node])
        last.callback(spinner.leave)
        spinning = thread.submit(spinner.run, stop.is_set)
        try:
            yield Monitor(node, spinner, spinning)
        finally:
            stop.set()
        spinning.result()
