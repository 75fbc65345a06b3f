"""Delivering what a stored step has for other runs. The run stays due until all is delivered, so each receiver must
ignore a repeat.
"""

import logging
from typing import Any

from . import machine
from .events import sending
from .events.streams import owners_of
from .state import CANCELLED, Cause, Child, Ending, Finished, Message, State, Stepping, Waiting
from .storage import history
from .storage.records import RESULT
from .storage.run import StoredRun
from .storage.status import Status, pack, unpack

_CHILD = "child"


async def deliver(run: StoredRun) -> None:
    """In order, so that a series keeps its own. Only a child that is busy is passed over, to be tried again."""
    done = {message for message in run.state.outbox if await _DELIVERIES[message.kind](run, message)}
    if done:
        await run.apply(lambda state: machine.delivered(state, done))


def spawning(parent: StoredRun, child: StoredRun) -> Message:
    """For a child that has been prepared, with its first records."""
    state = State(Stepping(Cause(Cause.START), retry_at=child.status.started), answered=True, parent=parent.id)
    child.status.state = state._replace(expires=child.state.expires)
    return Message(Message.SPAWN, child.id, child.seal(_CHILD, (pack(child.status), child.first_records)))


async def _send(run: StoredRun, message: Message) -> bool:
    assert message.data
    await sending.send(run.runtime, message.target, message.data, message.id, owners=owners_of(run), limited=False)
    return True


def spawned(run: StoredRun, message: Message) -> tuple[StoredRun, Status]:
    """The child that the message is to store, with its first records, and its status."""
    child = StoredRun(run.runtime, message.target)
    stored: tuple[Any, dict[str, bytes]] = child.unseal(_CHILD, message.data or b"")
    child.first_records = stored[1]
    return child, unpack(*stored[0][1:])


async def _spawn(run: StoredRun, message: Message) -> bool:
    child, status = spawned(run, message)
    if await child.save(status, durable=True):
        parent = StoredRun(run.runtime, run.id)
        if not status.detached and await parent.find() is None:  # it was erased while this was held up
            await child.delete()
        await run.runtime.announce()
    return True


async def _cancel(run: StoredRun, message: Message) -> bool:
    """A child that may be paying goes on. A worker unwinds the others."""
    child = StoredRun(run.runtime, message.target)
    if await child.find() is None or isinstance(child.state.phase, Finished | Ending) or child.lapsed:
        return True
    async with child.claims() as claims:
        if not child.state.paying and not await child.claim(claims, machine.claims(child.state)):
            return False
        if child.state.paying:
            child.log(logging.WARNING, "outlives its parent, because its commit is unfinished")
            return True
        status = child.status.copy()
        note_end(status, CANCELLED, run.runtime.now())
        ended = await child.save(status, {}, claims, last=True, durable=True, ready=True)
    await run.runtime.announce()
    return ended


def note_end(status: Status, why: str, now: float) -> None:
    if not isinstance(status.state.phase, Ending):
        status.state = machine.end(status.state, why)
        history.note(status, now, "end", why)


async def _report(run: StoredRun, message: Message) -> bool:
    parent = StoredRun(run.runtime, message.target)
    while await parent.find() is not None and not parent.lapsed:
        status, records = parent.status.copy(), {}
        status.state = machine.child_ended(parent.state, run.id)
        if run.id in parent.state.children:
            records[RESULT + run.id] = record = parent.seal(RESULT + run.id, (run.runtime.now(), message.data))
            status.size += len(record)
        ready = isinstance(phase := parent.state.phase, Waiting) and run.id in phase.children
        if await parent.save(status, records, durable=True, ready=ready):  # a repeat confirms the first
            if ready:
                await run.runtime.announce()
            break
    return True


async def is_attached(run: StoredRun) -> bool:
    """Whether it lives as long as its parent, and that is alive. A child with limits of its own goes by those."""
    if not run.state.parent or run.own_limits:
        return False
    parent = StoredRun(run.runtime, run.state.parent)
    return await parent.find() is not None and parent.state.children.get(run.id) is Child.ATTACHED


_DELIVERIES = {Message.SEND: _send, Message.SPAWN: _spawn, Message.CANCEL: _cancel, Message.REPORT: _report}
