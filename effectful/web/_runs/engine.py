"""The one door to the engine. HTTP, the driver, the command and the console come in here, and get plain values back."""

import asyncio
import contextlib
import contextvars
from collections.abc import AsyncGenerator, Coroutine, Sequence
from typing import Any, TypeVar

from effectful.stores import Store

from . import answering, drafts, starting
from .background import sweeping
from .background.ending import Fate
from .background.processing import take_due
from .background.worker import Worker
from .callers import Caller
from .events import sending
from .events.streams import checked_name
from .legacy import upgrading
from .limits import Limits
from .questions import Submission
from .runtime import Runtime
from .schedule import STEPS
from .starting import Start
from .steps.plans import Destination
from .steps.scopes import inherited
from .storage import notes
from .storage.history import Happening
from .storage.run import StoredRun
from .support import finding, operating, tallies
from .support.finding import Found, Query
from .support.operating import Veto
from .support.summaries import Summary, summarise
from .support.tallies import Departures
from .visits import Visit

T = TypeVar("T")


class Engine:
    """Call `unlock` before anything that reads or writes a run."""

    def __init__(self, runtime: Runtime, sweep_every: float | None, *, working: bool = True) -> None:
        """A test turns `working` off, so that nothing happens behind its back."""
        self.runtime = runtime
        self.worker = Worker(runtime, sweep_every, working)
        self.store: Store = runtime.given_store
        self.limits: Limits = runtime.limits
        self.background: bool = runtime.background
        self.now = runtime.now

    async def unlock(self) -> None:
        if not self.runtime.unlocked:
            await self.runtime.unlock()

    @property
    def secrets(self) -> Sequence[str]:
        return self.runtime.secrets

    # For a visitor

    def visit(self, caller: Caller, run_id: str | None = None, page_id: str = "", *, by: str | None = None) -> Visit:
        """To a page, which it can `show`. Without an id, to a run that is yet to `start`."""
        return Visit(StoredRun(self.runtime, run_id or self.runtime.new_run_id()), caller, page_id, by=by)

    async def start(self, visit: Visit, start: Start) -> Destination:
        """With a key, the visit may end up at the run that has it already."""
        destination, new = await starting.start(visit.run, visit.caller, start)
        if not visit.caller.present:
            with inherited(visit.run, visit.caller):
                await visit.caller.run_tasks()
        return await visit.adopt() if visit.caller.present and not new else destination

    async def answer(self, visit: Visit, submission: Submission) -> Destination:
        return await (visit.adopt() if visit.is_invitation else answering.answer(visit, submission))

    async def keep_draft(self, visit: Visit, submission: Submission) -> None:
        """For a visitor who cannot be let in just now. Only the run's owner is ever shown it."""
        await drafts.keep_unasked(visit, submission)

    async def keep_note(self, run_id: str, text: str) -> str:
        """For an hour. Returns the name under which it can be read."""
        return await notes.keep(self.runtime, run_id, text)

    async def read_note(self, run_id: str, name: str) -> str | None:
        return await notes.read(self.runtime, run_id, name)

    # For the app and its operators

    async def send(self, name: object, value: object, event_id: object) -> bool:
        name, checked_id = checked_name(name, "send"), sending.checked_id(event_id)
        return await sending.send(self.runtime, name, sending.sealed_value(self.runtime, name, value), checked_id)

    async def summary(self, run_id: str) -> Summary | None:
        """None if it is gone, or is not this app's to read."""
        run = await finding.read(self.runtime, run_id)
        return summarise(run) if run else None

    def find(self, query: Query, before: str | None = None) -> AsyncGenerator[Summary, None]:
        return finding.find(self.runtime, query, before)

    async def find_some(self, query: Query, before: str | None = None, *, limit: int, reads: int) -> Found:
        """Up to `limit` of the same. It reads no more than `reads` runs, however few of them fit."""
        return await finding.find_some(self.runtime, query, before, limit, reads)

    async def family(self, run_id: str) -> list[Summary]:
        """The run and its descendants: all that `erase` would remove."""
        return await finding.family(self.runtime, run_id)

    def keep_tallies(self) -> None:
        """From now on, count the `departures` that this process sees."""
        self.runtime.tallying = True

    async def departures(self, flow: str) -> Departures:
        return await tallies.read(self.runtime, flow)

    async def history(self, run_id: str) -> list[Happening]:
        run = await finding.read(self.runtime, run_id)
        return await finding.history_of(run) if run else []

    async def retry(self, run_id: str) -> Fate:
        return await self.apart(operating.retry(StoredRun(self.runtime, run_id)))

    async def cancel(self, run_id: str, veto: Veto = lambda _: None, *, force: bool = False) -> Fate | None:
        return await self.apart(operating.cancel(StoredRun(self.runtime, run_id), veto, force=force))

    async def erase(self, run_id: str, veto: Veto = lambda _: None, *, force: bool = False) -> int:
        return await self.apart(operating.erase(self.runtime, run_id, veto, force=force))

    async def erase_user(self, user: str, veto: Veto = lambda _: None, *, force: bool = False) -> int:
        return await self.apart(operating.erase_user(self.runtime, user, veto, force=force))

    async def delete_unreadable(self, run_id: str) -> None:
        await self.runtime.store.delete(run_id)

    def sweep(self, *, runs: bool = True) -> AsyncGenerator[Fate, None]:
        """Without `runs`, those that the store has let expire are left to `remove_expired`."""
        return sweeping.sweep_each(self.runtime, runs=runs)

    async def remove_expired(self, run_id: str, grace: float | None) -> Fate:
        return await sweeping.remove(self.runtime, run_id, grace)

    async def upgrade(self) -> int:
        return await upgrading.upgrade_all(self.runtime)

    async def probe(self) -> None:
        await notes.probe(self.runtime)

    async def catch_up(self) -> None:
        """For a test, in place of the workers: one pass over all that is due, one thing after the other."""
        done: list[str] = []
        while self.background and (jobs := await take_due(self.runtime, STEPS, 1, done)):
            done.append(jobs[0].id)
            await jobs[0].do()
        async with contextlib.aclosing(self.sweep()) as fates:
            async for _ in fates:
                pass

    async def apart(self, work: Coroutine[Any, Any, T]) -> T:
        """To its end, and without the bindings of whoever calls."""
        return await asyncio.create_task(self.worker.shield(work), context=contextvars.Context())
