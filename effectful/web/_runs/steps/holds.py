"""Taking and releasing what a run holds.

Invariants:

- Whoever takes, releases, or runs code inside a hold has the run's turn.
- A hold is on record as unsure before `take` or `release` is called, and becomes sure only with the write of the step
  that took it. Whatever is found unsure is released. So a crash can cause a release too many, and never one too few.
- Leaving the block releases nothing by itself, since the step may yet fail and be tried again from inside. The release
  comes once the step is stored, or before anything else is taken.
"""

import asyncio
import contextlib
import functools
import inspect
import logging
from collections.abc import Callable, Container, Iterator, Sequence
from typing import Any

from effectful import Continuation, barrier

from ..engine import Caller, Engine, Loan
from ..errors import Superseded
from ..storage import schedule
from ..storage.ids import random_text
from ..storage.records import TURN, Status
from ..storage.run import Run
from .claims import Claims, Patience
from .sealing import check_unattended, opened, seal_with
from .stops import HOLD

_RELEASING = 60.0  # seconds that a release may take


def holds_in(bindings: Sequence[tuple[str, Any]]) -> tuple[str, ...]:
    return tuple([value[0] for name, value in bindings if name == HOLD.name])


class Holds:
    def __init__(self, engine: Engine, run: Run, caller: Caller, claims: Claims) -> None:
        self._engine = engine
        self._run = run
        self._caller = caller
        self._claims = claims
        # What has happened since the step's last write.
        self._taken: set[str] = set()
        self._refused: set[str] = set()
        self._released: set[str] = set()
        self._intended: dict[str, bytes] = {}
        self._revocable = False  # a rollback may undo it
        self.missing: list[tuple[str, Any]] = []
        """What the page that is being resumed has to take again."""

    @property
    def moved(self) -> bool:
        return bool(self._taken or self._refused or self._released)

    # Outside a step's code

    def in_the_way(self, of: Container[str]) -> list[str]:
        """What has to be released before code runs inside just those holds, innermost first."""
        return [
            each
            for each, (_, sure, _) in reversed([*self._run.status.holds.items()])
            if each not in self._refused | self._released and (each not in of or not (sure or each in self._taken))
        ]

    async def tidy(self, *, insist: bool = False) -> None:
        """Release what the run has left behind."""
        await self.let_go(schedule.strays(self._run.status), insist=insist)

    async def let_go(self, holds: Sequence[str], *, insist: bool = False) -> None:
        """Each as a piece of work of its own. What fails is tried again later, and is in the way only of a `take`."""
        run, vault = self._run, self._run.vault
        for hold in holds:
            if insist or schedule.is_due(run.status.holds[hold][2], vault.now()):
                await self._doubt([hold])
                try:
                    await self._engine.within(run, self._caller, functools.partial(self._call_release, hold))
                except Exception as error:
                    record, _, before = run.status.holds[hold]
                    failure = schedule.failed(before, error, vault.limits, vault.now())
                    await self._record(functools.partial(dict.update, **{hold: (record, False, failure)}))
                    stuck = "" if failure[1] else ", and is stuck"
                    run.log(logging.ERROR, f"could not release a hold{stuck}", error)
                else:
                    await self._forget({hold})

    async def after_failure(self) -> None:
        """What the step took stays unsure, and so does what it released in a transaction."""
        gone = self._refused | (set() if self._revocable else self._released)
        taken = {each: (self._intended[each], False, None) for each in self._taken}
        self.stored()
        if taken and not await self._claims.leases[TURN].renew():
            # Whoever took the turn from this worker may have released them before they were taken.
            await self._claims.leases.pop(TURN).__aexit__()
            await self._take_turn(any_epoch=True)
            await self._record(lambda holds: holds.update(taken))
        elif gone:
            await self._forget(gone)

    # During a step's code

    async def enter(self, release: object, k: Continuation, loan: Loan) -> str:
        """Make way for a new hold at the end of `k`, and return its id."""
        hold = random_text(6)
        await self._intend({hold: self._sealed(release, k.bindings, loan)}, holds_in(k.bindings), loan)
        return hold

    async def return_to(self, k: Continuation, loan: Loan) -> None:
        """Make way for those of its holds that are no longer held."""
        bindings, on_record = k.bindings, self._run.status.holds
        intended = {}
        for number, (name, value) in enumerate(bindings):
            if name == HOLD.name:
                hold, take, release = value
                sure = hold in self._taken or (hold in on_record and on_record[hold][1])
                if not sure or hold in self._released:
                    intended[hold] = self._sealed(release, bindings[:number], loan)
                    self.missing.append((hold, take))
        if intended:
            await self._intend(intended, holds_in(bindings), loan)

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

    def settled(self, status: Status) -> Status:
        """For the step's write. `status.inside` is already that of the new page."""
        if not status.holds or TURN not in self._claims.leases:
            return status
        gone = self._refused | self._released
        holds = {
            each: (record, (sure or each in self._taken) and each in status.inside, failure)
            for each, (record, sure, failure) in status.holds.items()
            if each not in gone
        }
        return status._replace(holds=holds)

    def stored(self) -> None:
        self._taken, self._refused, self._released, self.missing = set(), set(), set(), []

    def _sealed(self, release: object, bindings: Sequence[tuple[str, object]], loan: Loan) -> bytes:
        with loan.in_force() as lent:
            record = seal_with(self._run, release, bindings)
        check_unattended(lent.used, loan, "a hold may have to be released")
        return record

    async def _intend(self, records: dict[str, bytes], inside: Container[str], loan: Loan) -> None:
        await self._take_turn()
        self._revocable = self._engine.around is not None or bool(loan.values)
        others = self.in_the_way(inside)
        await self._doubt(others)
        for hold in others:
            await self._call_release(hold, loan)
            self._taken.discard(hold)
            self._released.add(hold)
        await self._record(lambda holds: holds.update({each: (data, False, None) for each, data in records.items()}))
        self._intended |= records
        self._refused |= records.keys() - self._released  # until `take` has returned

    async def _take_turn(self, *, any_epoch: bool = False) -> None:
        run, patience = self._run, Patience(self._run.vault.limits.wait)
        epoch = run.status.epoch
        await run.exist()
        while not await self._claims.take([TURN]):
            await patience.wait()
            if await run.find() is None or run.lapsed or (run.status.epoch != epoch and not any_epoch):
                raise Superseded

    async def _doubt(self, doubted: list[str]) -> None:
        """Also if they are unsure already, unless that is known to be durable."""
        run = self._run
        if doubted and (run.confirmed != run.version or any(run.status.holds[each][1] for each in doubted)):
            await self._record(
                lambda holds: holds.update({each: (holds[each][0], False, holds[each][2]) for each in doubted})
            )

    async def _forget(self, gone: set[str]) -> None:
        await self._record(lambda holds: [holds.pop(each, None) for each in gone])

    async def _record(self, change: Callable[[Any], object]) -> None:
        def changed(status: Status) -> Status:
            change(holds := dict(status.holds))
            return status._replace(holds=holds)

        await self._run.update(changed, self._claims.leases.get(TURN), durable=True)

    async def _call_release(self, hold: str, loan: Loan) -> None:
        release, bindings = opened(self._run, self._run.status.holds[hold][0], loan)
        async with asyncio.timeout(_RELEASING):
            with bindings, no_stray_cancellation():
                await _call(release)


async def _call(function: Callable[[], object]) -> None:
    with barrier():
        if inspect.isawaitable(result := function()):
            await result


@contextlib.contextmanager
def no_stray_cancellation() -> Iterator[None]:
    """The app's code may await something that was cancelled. That is a failure like any other, and counts as one."""
    try:
        yield
    except asyncio.CancelledError as error:
        if (task := asyncio.current_task()) and task.cancelling():
            raise
        raise RuntimeError("it awaited something that had been cancelled") from error
