"""The one record of a run that changes, and its stored form.

That is the format's number and a dict of plain values. Fields at their defaults are left out, so one can be added.
The smaller records inside it are tuples, so a new field of theirs goes last and has a default.
"""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

from ..state import (
    Arrival,
    AtPage,
    Cause,
    Child,
    Deadline,
    Ending,
    Failure,
    Finished,
    Hold,
    Message,
    Phase,
    Receipt,
    Starting,
    State,
    Stepping,
    Stuck,
    Waiting,
)
from .records import FORMAT


@dataclass
class Status:
    """The machine's state, and what is known of the run besides. Each attempt at a write changes a copy."""

    state: State

    # From its start
    route: str = "?"
    flow: str = ""
    """Its name."""
    started: float = 0.0
    key: str | None = None
    parent: str = ""
    detached: bool = False
    limits: Mapping[str, Any] | None = None
    """Its own, if `flows.start` was given any."""
    inherited: bytes | None = None
    """Sealed: the bindings for its steps without a request."""

    # Whose it is
    browser: str = ""
    """The browser that was sent to the newest page."""
    users: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """For each browser, the signed-in user that it belongs to."""
    home: tuple[Any, ...] = ()
    undelivered: Mapping[str, tuple[Any, ...]] = dataclasses.field(default_factory=dict)
    """For each page that its browser has not yet fetched, what else the step had for that browser."""

    # Its last step
    updated: float = 0.0
    place: str = ""
    """Where the newest page waits, as `module:function:line`."""
    title: str | None = None
    checkpoint: tuple[tuple[Any, ...], bytes] | None = None
    """The newest page and its continuation, if that is a wait or a commit. Nothing goes back to one of those, so each
    takes the place of the last, and a run can wait for ever at a constant size."""
    history: tuple[tuple[Any, ...], ...] = ()
    """The latest few `Happening`s."""
    archived: int = 0
    """How many batches of earlier ones have been moved to records of their own."""

    # What it has stored
    pages: int = 0
    size: int = 0
    files: Mapping[str, tuple[str, str, int, str | None]] = dataclasses.field(default_factory=dict)
    """By upload key, the fields of a File."""
    branched: bool = False
    """Until it has, no question can have been asked before, and nobody need look for its answers."""
    late: str = ""
    """The topic of a form that came after a deadline, until such a question is answered."""

    # How the store finds it
    due: float | None = None
    labels: int = 0
    """A checksum, so that they are only sent when they change."""
    looked: int = 0
    """The version at which nothing that it waits for was there. A sender raises the version."""

    def copy(self) -> "Status":
        other = object.__new__(Status)
        other.__dict__ = self.__dict__.copy()
        return other

    def own(self, browser: str, user: str | None) -> None:
        if user is not None and self.users.get(browser) != user:
            self.users = {**self.users, browser: user}


def pack(status: Status) -> tuple[int, dict[str, Any], dict[str, Any]]:
    state = dict(compress(zip(State._fields, status.state, strict=True), status.state))
    others = dict(compress(vars(status).items(), vars(status).values()))
    del others["state"]
    for name in state.keys() & _CODECS.keys():
        state[name] = _CODECS[name].pack(state[name])
    return FORMAT, state, others


def unpack(state: dict[str, Any], others: dict[str, Any]) -> Status:
    for name in state.keys() & _CODECS.keys():
        state[name] = _CODECS[name].unpack(state[name])
    return Status(State(**state), **others)


_PHASES: dict[str, Any] = {
    "starting": Starting,
    "at a page": AtPage,
    "waiting": Waiting,
    "stepping": Stepping,
    "stuck": Stuck,
    "ending": Ending,
    "finished": Finished,
}
_PHASE_NAMES = {kind: name for name, kind in _PHASES.items()}


def _pack_phase(phase: Phase) -> tuple[str, dict[str, Any]]:
    fields = {name: getattr(phase, name) for name in phase.__slots__}
    for name in fields.keys() & _PHASE_CODECS.keys():
        fields[name] = fields[name] and _PHASE_CODECS[name].pack(fields[name])
    return _PHASE_NAMES[type(phase)], fields


def _unpack_phase(packed: tuple[str, dict[str, Any]]) -> Any:
    kind, fields = packed
    for name in fields.keys() & _PHASE_CODECS.keys():
        fields[name] = fields[name] and _PHASE_CODECS[name].unpack(fields[name])
    return _PHASES[kind](**fields)


class _Codec(NamedTuple):
    pack: Callable[[Any], Any]
    unpack: Callable[[Any], Any]


def _by_name(each: _Codec) -> _Codec:
    return _Codec(
        lambda values: {name: each.pack(value) for name, value in values.items()},
        lambda values: {name: each.unpack(value) for name, value in values.items()},
    )


def _in_order(each: _Codec) -> _Codec:
    return _Codec(lambda values: tuple(map(each.pack, values)), lambda values: tuple(map(each.unpack, values)))


def unpack_hold(fields: tuple[Any, ...]) -> Hold:
    release, sure, failure = fields
    return Hold(release, sure, failure and Failure(*failure))


_DEADLINE = _Codec(tuple, lambda fields: Deadline(*fields))

# For each field of a phase whose value is not plain, and then for those of a State.
_PHASE_CODECS: dict[str, _Codec] = {
    "cause": _Codec(
        lambda cause: (cause.kind, cause.text, cause.arrival and tuple(cause.arrival)),
        lambda fields: Cause(fields[0], fields[1], fields[2] and Arrival(*fields[2])),
    ),
    "failure": _Codec(tuple, lambda fields: Failure(*fields)),
    "deadlines": _in_order(_DEADLINE),
}
_CODECS: dict[str, _Codec] = {
    "phase": _Codec(_pack_phase, _unpack_phase),
    "extended": _by_name(_DEADLINE),
    "holds": _by_name(_Codec(lambda hold: (hold.release, hold.sure, hold.failure and (*hold.failure,)), unpack_hold)),
    "receipts": _by_name(_Codec(tuple, lambda fields: Receipt(*fields))),
    "children": _by_name(_Codec(lambda child: child.value, Child)),
    "outbox": _in_order(_Codec(dataclasses.astuple, lambda fields: Message(*fields))),
}
