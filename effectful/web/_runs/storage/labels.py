"""The labels by which runs and events are found.

The store sees each as a keyed digest, once under every secret that its writer has. A run is sealed and labelled anew
at each write, so it can be found for just as long as it can be read, whatever secrets come and go.
"""

import functools
from collections.abc import AsyncIterator, Iterable
from typing import NamedTuple

from ..runtime import Runtime
from ..state import Cause, Ending, Finished, Waiting
from .status import Status

_BATCH = 100


class Label(NamedTuple):
    kind: str
    value: str = ""


UNFINISHED, FINISHED, TROUBLED = Label("unfinished"), Label("finished"), Label("troubled")
STUCK = Label("stuck")
STEPPING = Label("stepping")  # it owes a step, or has not come to its first page

# Kinds
USER = "user"  # a user's unfinished runs
PAST_USER = "past user"  # and the finished ones
PAYER = "payer"  # and those with an unfinished commit
KEY = "key"
PARENT = "parent"
AWAITS = "awaits"
OWNER = "owner"  # on an event or a note, so that it is erased with a run or a user


@functools.lru_cache(maxsize=1024)
def in_flow(group: Label, flow: str) -> Label:
    """The part of one of the groups above that belongs to a flow."""
    return Label("flow" if group == UNFINISHED else f"{group.kind} flow", flow)


def of_run(status: Status, background: bool) -> list[Label]:
    state = status.state
    finished = isinstance(state.phase, Finished)
    groups = [FINISHED if finished else UNFINISHED]
    if state.cause or not state.newest:
        groups.append(STEPPING)
    if (failures := state.failures) or isinstance(state.phase, Ending):
        groups.append(TROUBLED)
    if (failures and state.is_stuck) or (not background and state.cause and state.cause.kind == Cause.COMMIT):
        groups.append(STUCK)
    found = [*groups, *[in_flow(each, status.flow) for each in groups]]
    if status.users:
        found += [Label(PAST_USER if finished else USER, user) for user in dict.fromkeys(status.users.values())]
    if state.paying:
        found += [Label(PAYER, user) for user in dict.fromkeys(status.users.values())]
    if status.key is not None:
        found.append(Label(KEY, status.key))
    if status.parent:
        found.append(Label(PARENT, status.parent))
    if isinstance(state.phase, Waiting):
        found += [Label(AWAITS, name) for name in state.phase.names]
    return found


def digests(runtime: Runtime, labels: Iterable[Label]) -> list[str]:
    return [each for label in labels for each in runtime.digests("", f"label {label.kind}:{label.value}")]


async def exists(runtime: Runtime, label: Label, *, before: str | None = None) -> bool:
    return bool(await runtime.store.find(digests(runtime, [label]), limit=1, before=before))


async def find(runtime: Runtime, *labels: Label, before: str | None = None) -> AsyncIterator[str]:
    """The ids of all that has any of the labels, the latest first."""
    wanted = digests(runtime, labels)
    while True:
        batch = await runtime.store.find(wanted, limit=_BATCH, before=before)
        for before in batch:
            yield before
        if len(batch) < _BATCH:
            return
