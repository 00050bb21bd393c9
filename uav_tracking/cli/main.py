"""The `uav-tracking` command.

Each verb is a module with `configure(parser)` and `run(arguments)`, imported only when used.
`arguments.overrides` holds the `name:=value` pairs, as text.
"""

import argparse
import importlib
import logging
import os
import signal
import sys
import threading
from collections.abc import Sequence
from typing import NoReturn

from uav_tracking import __version__
from uav_tracking.errors import InputError, RunError

VERBS = {
    "swarm": "run the live swarm",
    "set": "set parameters on every leader of a running swarm",
    "onboard": "track on one drone, and send its tracks over its radio",
    "ground": "run the control unit at the far end of a radio, with no ROS",
    "compare": "compare policies by Monte Carlo simulation",
    "replay": "try policies on the measurements of a log or a bag",
    "analyze": "make tables and plots of a bag",
    "report": "make a page and tables of what a flight found",
    "phase-retrieval": "run the phase retrieval study",
    "theory": "check greedy and the weak-submodularity bounds by exhaustive search",
    "benchmark": "measure speed and memory against their targets",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0 when done, 1 on a failure while running, 2 on bad input."""
    words = list(sys.argv[1:] if argv is None else argv)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # On small matrices, more only spin.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    sys.unraisablehook = _interrupt_again
    logging.getLogger("uav_tracking").addHandler(logging.lastResort or logging.StreamHandler())
    try:
        _dispatch(words)
    except BrokenPipeError:
        return 1
    except (InputError, RunError, OSError, MemoryError) as error:
        reason = " ".join(str(error).splitlines()) or "out of memory"
        print(f"uav-tracking: {reason}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BaseException:
        # An interrupt inside an extension module's import surfaces as some other exception.
        if signal.getsignal(signal.SIGINT) is not _ignore:
            raise
        print("uav-tracking: interrupted", file=sys.stderr)
        return 130
    return 0


def _interrupt(*_: object) -> NoReturn:
    """Stop at the first signal, and let the clean-up run through any that follow."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _ignore)
    raise KeyboardInterrupt


def _interrupt_again(event: "sys.UnraisableHookArgs") -> None:
    """Python drops an exception raised in a finalizer, which would lose the interrupt."""
    if not isinstance(event.exc_value, KeyboardInterrupt):
        return sys.__unraisablehook__(event)
    signal.signal(signal.SIGINT, _interrupt)
    threading.Timer(0.01, signal.pthread_kill, [threading.get_ident(), signal.SIGINT]).start()


def _ignore(*_: object) -> None:
    """Unlike SIG_IGN, this is not inherited by child processes."""


def _dispatch(words: list[str]) -> None:
    parser = _Parser(prog="uav-tracking", description="Track targets over a thin radio link.")
    parser.add_argument("--version", action="version", version=__version__)
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="COMMAND")
    words, ros_words = _split_ros_arguments(words)
    for verb, job in VERBS.items():
        subparser = verbs.add_parser(
            verb, help=job, description=job, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if words[:1] == [verb]:
            module = importlib.import_module(f"uav_tracking.cli.{verb.replace('-', '_')}")
            module.configure(subparser)
            subparser.set_defaults(run=module.run)
    pairs = [word for word in words if ":=" in word and not word.startswith("-")]
    arguments = parser.parse_args([word for word in words if word not in pairs])
    arguments.overrides = dict(pair.split(":=", 1) for pair in pairs)
    if "ros_words" in arguments:  # No parameter has a / in its name, so that is a topic's.
        for topic in [name for name in arguments.overrides if "/" in name]:
            ros_words += ["-r", f"{topic}:={arguments.overrides.pop(topic)}"]
    if ros_words and "ros_words" not in arguments:
        raise InputError(f"{arguments.verb} starts no node, so write name:=value, not --ros-args")
    arguments.ros_words = ros_words
    arguments.run(arguments)


def _split_ros_arguments(words: list[str]) -> tuple[list[str], list[str]]:
    """Our words, and those from each `--ros-args` up to a `--`."""
    groups, inside = (list[str](), list[str]()), False
    for word in words:
        if word == "--ros-args" or (inside and word == "--"):
            inside = word != "--"
        else:
            groups[inside].append(word)
    return groups
