"""The values that `machine` works on: a run's phases, and the rest of its state."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import ClassVar, NamedTuple, TypeAlias

TURN = "turn"
"""The claim on a run as a whole. Steps that have to do with holds, deadlines or waits take it, one at a time."""

EXPIRED, CANCELLED = "expired", "was cancelled"


class Arrival(NamedTuple):
    """An event, or the end of a child, that a waiting run can be given."""

    name: str
    """The event's name, or the child's id."""
    at: float
    data: bytes | None
    """The sealed value. None for a child that was abandoned."""
    stream: str = ""
    """Tells the events that are stored under the name from any that were before those. Empty for a child."""
    number: int = 0
    series: bool = False
    repeat: bool = False
    """The run has been given it before, at this very place."""
    kept_until: float = math.inf
    """After this no run can be given it, so none need remember it."""


@dataclass(frozen=True, slots=True)
class Cause:
    """Why a step must run, and what the flow is given when it does."""

    START: ClassVar[str] = "start"  # of a child
    COMMIT: ClassVar[str] = "commit"
    EVENT: ClassVar[str] = "event"
    TIME: ClassVar[str] = "time"
    DEADLINE: ClassVar[str] = "deadline"
    BUTTON: ClassVar[str] = "button"

    kind: str
    text: str = ""
    """The idempotency key of a commit, or the label of a button."""
    arrival: Arrival | None = None

    @property
    def retires(self) -> bool:
        """These could be overtaken, so they are written down, and retire the earlier pages, before the flow is told."""
        return self.kind in (self.DEADLINE, self.BUTTON)


class Deadline(NamedTuple):
    at: float
    id: str = ""
    seconds: float = 0.0
    """How long an extension lasts."""
    left: int = 0
    """How many more there may be."""


class Failure(NamedTuple):
    attempts: int
    retry_at: float | None
    """None if it is stuck."""
    error: str

    @staticmethod
    def is_due(failure: "Failure | None", now: float) -> bool:
        return failure is None or (failure.retry_at is not None and failure.retry_at <= now)


# The phases


@dataclass(frozen=True, slots=True)
class Starting:
    """Its first step has stored no page yet."""


@dataclass(frozen=True, slots=True)
class AtPage:
    deadlines: tuple[Deadline, ...] = ()


@dataclass(frozen=True, slots=True)
class Waiting:
    since: float
    names: tuple[str, ...] = ()
    children: tuple[str, ...] = ()
    until: float | None = None
    deadlines: tuple[Deadline, ...] = ()
    site: str = ""
    """A digest of the place in the code."""
    handover: bool = False
    """The browser is still to be sent to the site that the wait is for."""


@dataclass(frozen=True, slots=True)
class Stepping:
    cause: Cause
    claim: str = TURN
    """The key of the claim under which it runs."""
    outcome: str | None = None
    """The record that tells a repeat of the submission where it led."""
    attempts: int = 0
    deaths: int = 0
    """How many attempts have come to no end."""
    retry_at: float | None = None
    """None while an attempt is under way."""
    error: str = ""


@dataclass(frozen=True, slots=True)
class Stuck:
    cause: Cause
    claim: str
    outcome: str | None
    attempts: int
    error: str


@dataclass(frozen=True, slots=True)
class Ending:
    why: str
    unwound: bool = False
    failure: Failure | None = None


@dataclass(frozen=True, slots=True)
class Finished:
    """Its newest page is a last one."""

    closed: bool = False
    """No earlier page can be answered, since another run may have its key."""


Phase: TypeAlias = Starting | AtPage | Waiting | Stepping | Stuck | Ending | Finished


# What a run has in every phase


class Hold(NamedTuple):
    release: bytes
    """Sealed."""
    sure: bool = False
    failure: Failure | None = None


class Receipt(NamedTuple):
    """The last event of a name that the run was given, and where."""

    stream: str
    number: int
    kept_until: float
    series: bool
    sites: tuple[str, ...]

    def is_for(self, arrival: Arrival) -> bool:
        return (self.stream, self.number) == (arrival.stream, arrival.number)


class Child(Enum):
    ATTACHED = "attached"
    DETACHED = "detached"


@dataclass(frozen=True, slots=True)
class Message:
    """What a step does to others. It is delivered at least once, and its receiver ignores a repeat."""

    SEND: ClassVar[str] = "send"  # the target is the name of an event
    SPAWN: ClassVar[str] = "spawn"  # a new child
    CANCEL: ClassVar[str] = "cancel"  # a child
    REPORT: ClassVar[str] = "report"  # the parent

    kind: str
    target: str
    data: bytes | None = None
    """Sealed: the event's value, the child's records, or its result."""
    id: str | None = None
    """Of an event in a series."""


class State(NamedTuple):
    phase: Phase = Starting()
    epoch: int = 0
    """A page from an earlier one is retired: it leads to the newest."""
    newest: str = ""
    expires: float = 0.0
    answered: bool = False
    """More than a crawler is behind it: an answer, a commit, an event, or code that started it."""
    commits: int = 0
    paying: str = ""
    """The idempotency key, if it has committed and since then has only waited or been away at another site."""
    holds: Mapping[str, Hold] = {}
    inside: tuple[str, ...] = ()
    """The holds around the newest page."""
    turn: str = ""
    """The claim of a step that began without `TURN` and is taking holds. Until that step ends, it stands for `TURN`."""
    extended: Mapping[str, Deadline] = {}
    receipts: Mapping[str, Receipt] = {}
    ways_back: Mapping[str, tuple[str, ...]] = {}
    """For the latest waits that gave another site their address, the names that they waited for."""
    parent: str = ""
    """Until it has been told of the end."""
    children: Mapping[str, Child] = {}
    """Those that have not ended."""
    outbox: tuple[Message, ...] = ()

    @property
    def cause(self) -> Cause | None:
        """Of the step that must finish, if there is one."""
        return self.phase.cause if isinstance(self.phase, Stepping | Stuck) else None

    @property
    def deadline(self) -> float | None:
        """Of the newest page."""
        deadlines: tuple[Deadline, ...] = getattr(self.phase, "deadlines", ())
        return min(map(self.as_extended, deadlines)).at if deadlines else None

    def earliest(self, deadlines: Iterable[Deadline]) -> Deadline | None:
        return min(map(self.as_extended, deadlines), default=None) if deadlines else None

    def as_extended(self, deadline: Deadline) -> Deadline:
        return self.extended.get(deadline.id, deadline)

    def still_waits_as_at(self, page: str) -> bool:
        """A payment that is declined ends one wait and begins the next, while the buyer is still at the other site."""
        names = self.phase.names if isinstance(self.phase, Waiting) else ()
        return any(name in names for name in self.ways_back.get(page, ()))

    @property
    def strays(self) -> list[str]:
        """The holds that the run has left, innermost first."""
        return [name for name in reversed([*self.holds]) if name not in self.inside]

    @property
    def turn_key(self) -> str | None:
        """The claim that a step needs besides its own. None if steps may run side by side."""
        return self.turn or (TURN if self.holds or self.deadline else None)

    @property
    def failure(self) -> Failure | None:
        """Of the step or the unwinding that the run owes."""
        phase = self.phase
        if isinstance(phase, Stepping) and phase.error and phase.retry_at is not None:
            return Failure(phase.attempts, phase.retry_at, phase.error)
        if isinstance(phase, Stuck):
            return Failure(phase.attempts, None, phase.error)
        return phase.failure if isinstance(phase, Ending) else None

    @property
    def failures(self) -> list[Failure]:
        of_releases = [self.holds[name].failure for name in self.strays] if self.holds else []
        return [*filter(None, [self.failure, *of_releases])]

    @property
    def is_stuck(self) -> bool:
        return any(failure.retry_at is None for failure in self.failures)
