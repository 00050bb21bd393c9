"""How a command shows how far it has come."""

import os
import sys
import time
from collections.abc import Callable

Progress = Callable[[str], None]
"""Told in one line how far the work has come, and an empty line when it is over."""


class StatusLine:
    """A Progress that is rewritten in place on a terminal."""

    def __init__(self, period: float = 5.0, delay: float = 0.0) -> None:
        """A log or a pipe gets a line every `period` s. The first `delay` s show nothing."""
        self._terminal, self._delay, self._due = sys.stderr.isatty(), delay, 0.0
        self._period = 0.1 if self._terminal else period

    def __call__(self, line: str) -> None:
        now = time.monotonic()
        if line:
            self._due = self._due or now + self._delay
            if now < self._due:
                return
            self._due = now + self._period
        if self._terminal:
            width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
            print(f"\x1b[K{line[: width - 1]}", end="\r", file=sys.stderr, flush=True)
        elif line:
            print(line, file=sys.stderr, flush=True)
