"""The ways in which a flow hands control back to its step, and the bindings that travel with it."""

from datetime import datetime
from typing import Any, NamedTuple

from effectful import Continuation, Dynamic, Prompt

from ..callers import Frozen
from ..questions import Question

FLOW = Prompt("effectful.web")

OWN = "effectful.web."
HOLD: Dynamic[tuple[str, Any, Any]] = Dynamic(OWN + "hold")
"""The id, `take` and `release` of a hold. As a binding it travels with each page inside the block."""
DEADLINE: Dynamic[datetime] = Dynamic(OWN + "deadline")
EXTENSIBLE: Dynamic[tuple[Any, ...]] = Dynamic(OWN + "extensible deadline")
"""The fields of a Deadline."""


class Wait(NamedTuple):
    names: tuple[str, ...] = ()
    children: tuple[str, ...] = ()
    until: float | None = None
    title: str | None = None
    text: str | None = None


class Suspension(NamedTuple):
    """The flow has come to a page."""

    page_id: str
    kind: str
    question: Question[Any] | None = None
    frozen: Frozen | None = None
    buttons: tuple[str, ...] = ()
    wait: Wait | None = None
    k: Continuation | None = None


class Checkpoint(NamedTuple):
    k: Continuation


class Entering(NamedTuple):
    """A hold, which has to be on record before it is taken."""

    release: Any
    k: Continuation


class Refill(NamedTuple):
    """The same page once more, filled in."""

    refused: bool

    def instead_of(self, k: Continuation) -> "Refill":
        return self
