"""Events. The entry for a name has the runs that wait for it and then its value, so one version orders them.

A run that registers before the value is stored is among those that the sender's alarm is for. One that comes later
finds the value.
"""

import asyncio
import random
from collections.abc import AsyncIterator
from typing import NamedTuple

from ..errors import TooMuch
from .alarms import set_alarm
from .entries import Entry
from .ids import EVENT
from .vault import FOREVER, Vault, log

_LONGEST_NAME = 1000
_BATCH = 12


class Sent(NamedTuple):
    at: float
    data: bytes


class _State(NamedTuple):
    name: str
    waiters: int = 0
    wanted_until: float = 0.0
    sent: tuple[float, bytes] | None = None
    delivered: bool = False
    """Every run that was waiting has been attended to. Until then the entry does not expire."""
    received: bool = False


class Event(Entry):
    """The entry for a name under one secret."""

    @property
    def state(self) -> _State:
        return _State(*(self.value or ("",)))

    async def change(self, state: _State, others: dict[str, object] | None = None, *, durable: bool = False) -> bool:
        until = state.sent[0] + self.vault.limits.idle if state.sent else state.wanted_until
        keep = FOREVER if state.sent and not state.delivered else until - self.vault.now()
        return await self.save(tuple(state), keep, others or {}, durable=durable)

    async def waiters(self) -> AsyncIterator[list[tuple[str, int]]]:
        """Read the entry, and if it has a value to deliver, each waiting run and its version, a few at a time."""
        start = 0
        while not start or start < self.state.waiters:
            batch = await self.peek(*(f"w:{number}" for number in range(start, start + _BATCH)))
            if not self.state.sent or self.state.delivered:
                return
            yield [each for each in batch if each]
            start += _BATCH

    async def mark(self, *, delivered: bool = False, received: bool = False) -> None:
        while (state := self.state).sent and not self.expired:
            marked = state._replace(delivered=state.delivered or delivered, received=state.received or received)
            if marked == state or await self.change(marked):
                return
            await self.peek()

    def removing(self) -> None:
        if self.state.sent and not self.state.received:
            log.warning("the event %r has expired, and no run ever received it", self.state.name)


def checked_name(name: object, function: str) -> str:
    if not isinstance(name, str):
        raise TypeError(f"{function}() takes the name of an event, a string, not {type(name).__name__}")
    if not 0 < len(name) <= _LONGEST_NAME:
        raise ValueError(f"the name of an event has 1 to {_LONGEST_NAME:,} characters, not {len(name):,}")
    return str.__str__(name)


def value_of(vault: Vault, name: str, data: bytes) -> object:
    return vault.unseal(EVENT, name, data)


async def store(vault: Vault, name: str, value: object) -> tuple[bool, list[str]]:
    """Whether this is the first value for the name, and the alarms that will deliver it."""
    data = vault.seal(EVENT, name, value)
    if len(data) > vault.limits.state_size:
        raise TooMuch("state_size", vault.limits.state_size)
    copies, alarms = _copies(vault, name), []
    for copy in copies:
        await copy.load()
    sent = next(filter(None, (copy.state.sent for copy in copies)), None) or (vault.now(), data)
    for copy in copies:
        while True:  # a value that is there is written again, since its sender may never have had it confirmed
            state = copy.state
            if state.sent is None:
                state = state._replace(name=name, sent=sent, delivered=not state.waiters)
                if state.waiters:
                    alarms.append(await set_alarm(vault.store, copy.id, copy.version, 0))
            if await copy.change(state, durable=True):
                break
            await _again(copy)
        sent = state.sent or sent
    return sent[1] == data, alarms


async def find(vault: Vault, name: str) -> Sent | None:
    for copy in _copies(vault, name):
        await copy.peek()
        if copy.state.sent and not copy.expired:
            return Sent(*copy.state.sent)
    return None


async def register(vault: Vault, name: str, run: str, version: int, until: float) -> Sent | None:
    """Return the event if it is there. Otherwise its sender will wake the run, which is now at that version."""
    for copy in _copies(vault, name):
        await copy.load()
        while (state := copy.state).sent is None:
            waiting = state._replace(name=name, waiters=state.waiters + 1, wanted_until=max(state.wanted_until, until))
            if await copy.change(waiting, {f"w:{state.waiters}": (run, version)}, durable=True):
                break
            await _again(copy)
        else:
            return Sent(*state.sent)
    return None


async def note_received(vault: Vault, name: str) -> None:
    for copy in _copies(vault, name):
        await copy.peek()
        await copy.mark(received=True)


def _copies(vault: Vault, name: str) -> list[Event]:
    return [Event(vault, entry_id) for entry_id in vault.disguises(EVENT, name)]


async def _again(copy: Event) -> None:
    await asyncio.sleep(random.uniform(0, 0.005))
    await copy.load()
