"""Marks on the copies of shared objects, and the check of those copies after a resume."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..._compiler.frames import Frame
from ..._compiler.points import Point
from ..._control.continuations import Continuation
from ..._errors import SharedValueWarning
from ..lending import in_force
from ..values.pickler import frames_of
from . import databases, originals, request
from .snapshots import Snapshot
from .warning import is_given, warn_once

log = logging.getLogger("effectful")


class Origin(NamedTuple):
    """What was known of some originals at the page where they were copied. It is stored as a plain tuple."""

    holder: str | None  # if it is certain
    token: originals.Token | None  # if it is not
    signature: int
    is_argument: bool

    def is_like(self, other: "Origin") -> bool:
        return (self.holder, self.signature) == (other.holder, other.signature)


class Mark(NamedTuple):
    """The copies that one variable leads to. It is stored as a plain tuple too, so the fields of both are fixed."""

    frame: int  # its position among all the frames of the pickle
    variable: str
    subject: str  # how a message begins
    origin: Origin
    copies: list[Any]  # in the order of the originals, with None for one that this variable no longer leads to


class Watch:
    def __init__(self, marks: list[Mark], frames: Sequence[Frame], lent: Mapping[str, object]) -> None:
        self.marks = marks
        self.snapshots = {id(each): Snapshot(each) for mark in marks for each in mark.copies if each is not None}
        self._points = [frames[mark.frame].point for mark in marks]
        self._lent = lent

    def check(self) -> None:
        try:
            for mark, point in zip(self.marks, self._points, strict=True):
                if not is_given(point, mark.variable):
                    self._check(mark, point)
        except SharedValueWarning:
            raise
        except Exception:  # it looks into objects of any kind, and advice is not worth failing a step for
            log.exception("could not look for changes to shared values")

    def _check(self, mark: Mark, point: Point) -> None:
        snapshots = enumerate(map(self.snapshots.get, map(id, mark.copies)))
        changed = [position for position, snapshot in snapshots if snapshot and snapshot.has_changed()]
        if not changed:
            return
        holder, token, signature, is_argument = mark.origin
        if token:
            holder = originals.holder(token, signature, changed, is_argument=is_argument)
        else:
            returned = self._given_back(mark)
            changed = [position for position in changed if id(mark.copies[position]) not in returned]
        if changed and holder:
            warn_once(point, mark.variable, _problem(mark.subject, mark.copies[changed[0]], holder))

    def _given_back(self, mark: Mark) -> set[int]:
        """The ids of the copies that their holder has in this request, as after `request.session["cart"] = cart`."""
        roots = [root for root in request.roots(self._lent) if root[0] == mark.origin.holder]
        return set(request.search(set(map(id, mark.copies)), roots, through=True).holders)


def _problem(subject: str, copy: object, holder: str) -> str:
    if holder == databases.HOLDER:
        return databases.row_problem(subject, copy, "and the change that the flow has made to it since is lost")
    fix = "Keep its key, and look it up again after the page, or store it back there once it is changed."
    if holder.startswith(("the global", "the class", "the default", "the flow", "something")):
        fix += " If it lasts as long as the process, register it at start-up with by_name()."
    return (
        f"{subject} an object that {holder} holds too. The page stored a copy, and the flow has since changed that "
        f"{type(copy).__qualname__}, so the change is lost. {fix} If the flow is meant to have its own, copy it first."
    )


def attach(continuations: list[Continuation], stored: list[tuple[Any, ...]]) -> None:
    """Watch the marked copies of continuations that have just been loaded."""
    marks = [Mark(frame, name, subject, Origin(*origin), copies) for frame, name, subject, origin, copies in stored]
    loan = in_force.get()
    try:
        watch = Watch(marks, [frame for k in continuations for frame in frames_of(k)], loan.values if loan else {})
    except Exception:
        log.exception("could not watch the shared values of %r", continuations[0])
        return
    for k in continuations:
        k._watch = watch
