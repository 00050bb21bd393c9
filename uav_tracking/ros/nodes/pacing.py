"""Hold steps to the wall clock, and tell when the swarm cannot keep up."""

import math

LATE_SHARE = 0.1
"""A step is late when it starts more than this share of a period after its time."""
REVIEW_PERIOD = 5.0
"""Seconds over which the rate is judged."""


class Pacer:
    def __init__(self, pace: float) -> None:
        """`pace` is the time between steps in s; 0 for no waiting."""
        self._pace = pace
        self._steps = self._late = 0
        self._first = self._last = 0.0
        self._review = (0.0, 0)
        self.due = -math.inf
        self.complaint = ""

    def begin_step(self, now: float) -> str:
        """Count a step that starts now. Returns a warning when there is a new one to give."""
        late = bool(self._pace) and self._steps > 1 and now > self.due + LATE_SHARE * self._pace
        self._late += late
        # Lost time is not made up: a burst of steps would only overload the nodes further.
        self.due = (now if late or self._steps <= 1 else self.due) + self._pace
        if self._steps <= 1:  # Step 0 loads code, so the count starts after it.
            self._first, self._review = now, (now, self._steps)
        self._last, warning = now, ""
        since, steps = self._review
        if self._pace and now - since >= REVIEW_PERIOD:
            taken = (now - since) / (self._steps - steps)
            had_complaint, self.complaint = bool(self.complaint), ""
            if taken > (1 + LATE_SHARE) * self._pace:
                self.complaint = (
                    f"cannot keep up: a step takes {1e3 * taken:.3g} ms, {taken / self._pace:.1f} "
                    f"times the {1e3 * self._pace:.3g} ms that it has"
                )
            warning, self._review = "" if had_complaint else self.complaint, (now, self._steps)
        self._steps += 1
        return warning

    def figures(self) -> dict[str, float]:
        elapsed = self._last - self._first
        rate = (self._steps - 2) / elapsed if elapsed else 0.0
        return {"steps": self._steps, "late_steps": self._late, "steps_per_second": round(rate, 2)}
