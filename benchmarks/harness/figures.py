"""Figures with their spread, and how two of them compare with a target."""

import statistics
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum

COUNT = "operations"
_UNITS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "KB": 1e3, "MB": 1e6, "%": 1e-2}


class Figure:
    """One value for each round, given in seconds, bytes or plain numbers, and shown in `unit`."""

    def __init__(self, values: Iterable[float], unit: str) -> None:
        self.values = list(values)
        self.unit = unit
        self.low, self.median, self.high = min(self.values), statistics.median(self.values), max(self.values)

    def __str__(self) -> str:
        low, high = (self._shown(value) for value in (self.low, self.high))
        return self.brief if low == high else f"{self.brief} ({low} to {high})"

    @property
    def brief(self) -> str:
        return _with_unit(self._shown(self.median), self.unit)

    def _shown(self, value: float) -> str:
        return f"{value:,.0f}" if self.unit == COUNT else _digits(value / _UNITS.get(self.unit, 1))


def _with_unit(number: str, unit: str) -> str:
    return f"{number}{'' if unit in ('x', '%') else ' '}{unit}"


def _digits(value: float) -> str:
    return f"{value:,.{0 if abs(value) >= 99.95 else 1 if abs(value) >= 9.995 else 2}f}"


class Compare(Enum):
    """How ours is set against theirs."""

    COST = "ours / theirs, at most"
    GAIN = "theirs / ours, at least"
    RATE = "ours / theirs, at least"
    EXCESS = "ours - theirs, at most"
    ALONE = "ours, at most"


@dataclass(frozen=True)
class Target:
    compare: Compare
    must: float
    aim: float | None = None

    def allows(self, value: float, bound: float) -> bool:
        return value >= bound if self.compare in (Compare.GAIN, Compare.RATE) else value <= bound


@dataclass(frozen=True)
class Line:
    """A line of the report. Where a figure could not be taken, a string gives the reason in its place."""

    work: str
    ours: Figure | str
    beside: str = ""
    theirs: Figure | str | None = None
    target: Target | None = None
    table: str = "others"
    """Where it goes in docs/benchmarks.md: "lead" or "others". Any other line is only printed."""

    @property
    def compare(self) -> Compare:
        return self.target.compare if self.target else Compare.COST

    @property
    def outcome(self) -> Figure | None:
        """Taken round by round, between turns that were close in time."""
        if self.compare is Compare.ALONE and isinstance(self.ours, Figure):
            return self.ours
        if not (isinstance(self.ours, Figure) and isinstance(self.theirs, Figure)):
            return None
        pairs = zip(self.ours.values, self.theirs.values, strict=True)
        if self.compare is Compare.EXCESS:
            return Figure((ours - theirs for ours, theirs in pairs), self.ours.unit)
        return Figure((b / a if self.compare is Compare.GAIN else a / b for a, b in pairs), "x")

    @property
    def worded(self) -> tuple[Figure, str] | None:
        """The outcome as people say it. A gain that is really a loss is turned over: nothing is "0.5x less"."""
        outcome = self.outcome
        if outcome is None or self.compare is Compare.ALONE:
            return None
        if self.compare is Compare.EXCESS:
            return outcome, "more"
        if self.compare is not Compare.GAIN:
            return outcome, "as much"
        if outcome.median < 1:
            return Figure((1 / value for value in outcome.values), "x"), "as much"
        return outcome, "less"

    @property
    def verdict(self) -> str:
        """By the median. Empty for a line without a target."""
        outcome, target = self.outcome, self.target
        if target is None:
            return ""
        if outcome is None:
            return "skipped"
        if not target.allows(outcome.median, target.must):
            return "missed"
        return "aim met" if target.aim is not None and target.allows(outcome.median, target.aim) else "met"

    @property
    def close(self) -> bool:
        """Whether some rounds fell on the other side of what must be reached."""
        outcome, target = self.outcome, self.target
        return bool(outcome and target and outcome.low < target.must < outcome.high)

    def bound(self, value: float | None) -> str:
        """One of the target's bounds in words."""
        if value is None:
            return ""
        if self.compare in (Compare.EXCESS, Compare.ALONE):
            unit = self.ours.unit if isinstance(self.ours, Figure) else "bytes"
            amount = _with_unit(f"{value / _UNITS.get(unit, 1):g}", unit)
            return amount if self.compare is Compare.ALONE else f"{amount} more" if value else "none"
        return f"{value:g}x less" if self.compare is Compare.GAIN and value > 1 else f"{value:g}x"
