"""What has become of one sensor's scans, and what the user should know about it."""

import collections
import dataclasses

FAULT_SHOWN = 3.0
"""Seconds for which a fault is still reported after it was last met."""


@dataclasses.dataclass
class SensorHealth:
    counts: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)
    """How many scans were `used`, and how many messages met each kind of fault."""
    reasons: dict[str, tuple[float, str]] = dataclasses.field(default_factory=dict)
    """For each kind of fault or doubt: when it was last met, and a sentence on it."""
    notes: dict[str, str] = dataclasses.field(default_factory=dict)
    """What is assumed for it, to be said once."""

    def fault(self, kind: str, reason: object, now: float) -> None:
        self.counts[kind] += 1
        self.doubt(kind, reason, now)

    def doubt(self, kind: str, reason: object, now: float) -> None:
        """Its scans are used, but may be wrong."""
        self.reasons[kind] = now, str(reason)

    def recent(self, now: float) -> list[str]:
        return [reason for when, reason in self.reasons.values() if abs(now - when) < FAULT_SHOWN]
