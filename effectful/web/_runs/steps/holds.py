"""Taking and releasing what a run holds.

- Whoever takes, releases, or runs code inside a hold has the run's turn.
- A hold is on record as unsure before `take` or `release` is called, and becomes sure only with the write of the step
  that took it. One that is found unsure is released before anything else is taken, itself included. So a crash can
  cause a release too many, and never one too few.
- Leaving the block releases nothing by itself, since the step may yet fail and be tried again from inside. The release
  comes once the step is stored, or else within the step, so that a rollback undoes both.
"""

import asyncio
import functools
import inspect
import logging
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any

from effectful import Continuation, barrier

from .. import machine
from ..callers import Caller, Dependencies
from ..errors import Superseded, in_words
from ..state import TURN, Failure, State
from ..storage import history
from ..storage.claims import Claims, Patience
from ..storage.ids import random_text
from ..storage.run import StoredRun
from ..storage.status import Status
from .scopes import no_stray_cancellation, within
from .sealing import check_unattended, opened, seal_with
from .suspensions import HOLD

_RELEASING = 60.0  # seconds that a release may take


def holds_in(bindings: Sequence[tuple[str, Any]]) -> tuple[str, ...]:
    return tuple([value[0] for name, value in bindings if name == HOLD.name])


class Holds:
    def __init__(self, run: StoredRun, caller: Caller, claims: Claims) -> None:
        self._run = run
        self._caller = caller
        self._claims = claims
        self._intended: dict[str, bytes] = {}
        self._revocable = False  # a rollback may undo what the step has done
        self.stored()

    def stored(self) -> None:
        """These say what has happened since the step's last write."""
        self._taken: set[str] = set()
        self._refused: set[str] = set()
        self._released: set[str] = set()
        self.missing: list[tuple[str, Any]] = []
        """What the page that is being resumed has to take again."""

    @property
    def moved(self) -> bool:
        return bool(self._taken or self._refused or self._released)

    @property
    def has_turn(self) -> bool:
        return (self._run.state.turn or TURN) in self._claims

    def settled(self, state: State) -> State:
        """For the step's write."""
        if not (state.holds and self.has_turn):
            return state
        return machine.settle_holds(state, self._taken, self._refused | self._released)

    # Outside a step's code

    async def tidy(self, *, insist: bool = False, last: bool = False) -> None:
        """Release what the run has left behind."""
        if self.has_turn:
            await self.let_go(self._run.state.strays, insist=insist, last=last)

    async def let_go(self, holds: Sequence[str], *, insist: bool = False, last: bool = False) -> None:
        """Each as a piece of work of its own. What fails is tried again later, and is in the way only of a `take`."""
        run = self._run
        for hold in holds:
            if insist or Failure.is_due(run.state.holds[hold].failure, run.runtime.now()):
                await self._doubt([hold])
                try:
                    await within(run, self._caller, functools.partial(self._call_release, hold))
                except Exception as error:
                    await run.update(functools.partial(self._note_failure, hold, error), self._claims, durable=True)
                    stuck = ", and is stuck" if run.state.is_stuck else ""
                    run.log(logging.ERROR, f"could not release a hold{stuck}", error)
                else:
                    await self._forget({hold}, last=last and hold == holds[-1])

    def _note_failure(self, hold: str, error: Exception, status: Status) -> None:
        now, text = self._run.runtime.now(), in_words(error)[:500]
        status.state = machine.fail_release(status.state, hold, text, self._run.limits, now)
        history.note(status, now, "failure", text)

    async def after_failure(self) -> None:
        """What the step took stays unsure, and so does what it released in a transaction."""
        gone = self._refused | (set() if self._revocable else self._released)
        taken = {each: self._intended[each] for each in self._taken}
        self.stored()
        if taken and not await self._claims.renew():
            # Whoever took the turn from this worker may have released them before they were taken.
            await self._claims.give_up()
            await self._record(taken, any_epoch=True)
        elif gone:
            await self._forget(gone)

    # During a step's code

    async def enter(self, release: object, k: Continuation, dependencies: Dependencies) -> str:
        """Make way for a new hold at the end of `k`, and return its id."""
        hold = random_text(6)
        await self._intend({hold: self._sealed(release, k.bindings, dependencies)}, holds_in(k.bindings), dependencies)
        return hold

    async def return_to(self, k: Continuation, dependencies: Dependencies) -> None:
        """Make way for those of its holds that are no longer held."""
        bindings, on_record = k.bindings, self._run.state.holds
        intended = {}
        for number, (name, value) in enumerate(bindings):
            if name == HOLD.name:
                hold, take, release = value
                sure = hold in self._taken or (hold in on_record and on_record[hold].sure)
                if not sure or hold in self._released:
                    intended[hold] = self._sealed(release, bindings[:number], dependencies)
                    self.missing.append((hold, take))
        if intended:
            await self._intend(intended, holds_in(bindings), dependencies)

    async def take(self, hold: str, take: Callable[[], object]) -> None:
        try:
            await _call(take)
        except Exception:
            if self._revocable:  # the flow may well roll back
                self._released.clear()
            raise
        self._refused.discard(hold)
        self._released.discard(hold)
        self._taken.add(hold)

    def _sealed(self, release: object, bindings: Sequence[tuple[str, object]], dependencies: Dependencies) -> bytes:
        with dependencies.in_force() as lent:
            record = seal_with(self._run, release, bindings)
        check_unattended(lent.used, dependencies, "a hold may have to be released")
        return record

    async def _intend(self, records: dict[str, bytes], inside: Container[str], dependencies: Dependencies) -> None:
        self._revocable = self._run.runtime.around is not None or bool(dependencies.values)
        while not await self._record(records, unless=lambda: bool(self._in_the_way(inside))):
            await self._doubt(others := self._in_the_way(inside))
            for hold in others:
                await self._call_release(hold, dependencies)
                self._taken.discard(hold)
                self._released.add(hold)
        self._intended |= records
        self._refused |= records.keys() - self._released  # until `take` has returned

    def _in_the_way(self, of: Container[str]) -> list[str]:
        """What has to be released before code runs inside just those holds, innermost first."""
        return [
            name
            for name, hold in reversed([*self._run.state.holds.items()])
            if name not in self._refused | self._released and (name not in of or not (hold.sure or name in self._taken))
        ]

    # The record

    async def _record(
        self,
        intended: Mapping[str, bytes],
        *,
        unless: Callable[[], bool] = bool,
        any_epoch: bool = False,
    ) -> bool:
        """Wait for the turn, and put holds on record, `unless` something is then found to be in the way.

        While the run has no holds nobody can have the turn, and the write itself takes it for this step's claim.
        """
        run, claims, patience = self._run, self._claims, Patience(self._run.limits.wait)
        epoch = run.state.epoch
        await run.create()
        while True:
            needed = run.state.turn_key or (None if claims.fence else TURN)
            if needed is None or await run.claim(claims, [needed]):
                if unless():
                    return False
                assert claims.fence
                turn = run.state.turn or ("" if TURN in claims else claims.fence.key)
                status = run.status.copy()
                status.state = machine.doubt(run.state, (), intended)._replace(turn=turn)
                if await run.save(status, {}, claims, durable=True):
                    return True
                if not await claims.renew():
                    raise Superseded
            else:
                await patience.wait()
            if await run.find() is None or run.lapsed or (run.state.epoch != epoch and not any_epoch):
                raise Superseded

    async def _doubt(self, doubted: list[str]) -> None:
        """Also if they are unsure already, unless that is known to be durable."""
        run = self._run
        if run.confirmed != run.version or any(run.state.holds[each].sure for each in doubted):
            await run.apply(lambda state: machine.doubt(state, doubted), self._claims, durable=True)

    async def _forget(self, gone: set[str], *, last: bool = False) -> None:
        await self._run.apply(lambda state: machine.forget(state, gone), self._claims, last=last, durable=True)

    async def _call_release(self, hold: str, dependencies: Dependencies) -> None:
        release, bindings = opened(self._run, self._run.state.holds[hold].release, dependencies)
        async with asyncio.timeout(_RELEASING):
            with bindings, no_stray_cancellation():
                await _call(release)


async def _call(function: Callable[[], object]) -> None:
    with barrier():
        if inspect.isawaitable(result := function()):
            await result
