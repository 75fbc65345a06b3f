"""Taking what is due from the store. Looking finds all of it, and a notification only brings the next look forward."""

import asyncio
import contextlib
import contextvars
import time
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, NamedTuple

from effectful import InvalidContinuation
from effectful.stores import Notifying, StoreUnavailable

from ..errors import TooNew
from ..legacy import upgrading
from ..runtime import Runtime, log
from ..schedule import CHORES, STEPS
from .ending import Fate
from .processing import Job, take_due

DUE = "due"

_SLOW = 0.1  # seconds after which a job no longer keeps the next from starting
_AT_MOST = 1000
_LONGEST_REST = 60.0


class _Rest(NamedTuple):
    """For what could not be done, so that it is left to others for a while."""

    until: float
    seconds: float


class _Queue:
    def __init__(self, name: str, every: float, at_once: int) -> None:
        self.name = name
        self.every = every
        self.at_once = at_once
        self.wanted = asyncio.Event()
        self.pokes = 0
        self.jobs: dict[str, asyncio.Task[None]] = {}
        self.young: set[asyncio.Task[None]] = set()

    async def next_look(self, *, at_once: bool) -> None:
        """An idle worker does little else, so this avoids the exceptions of `asyncio.timeout`."""
        if at_once or self.wanted.is_set():
            return await asyncio.sleep(0)  # a store may answer without ever yielding to requests
        timer = asyncio.get_running_loop().call_later(self.every, self.wanted.set)
        try:
            await self.wanted.wait()
        finally:
            timer.cancel()


class Poller:
    """It lives on one event loop. Each job has a task of its own, so one that hangs holds up no other."""

    def __init__(self, runtime: Runtime, delay: float) -> None:
        self._runtime = runtime
        self._closed = asyncio.Event()
        self._resting: dict[str, _Rest] = {}
        self._suspects = asyncio.Lock()
        self._steps = _Queue(STEPS, 0.2, 32)
        self._queues = [self._steps, _Queue(CHORES, 1.0, 4)]
        self._takers = [_task(self._repeat(delay, self._taker(queue))) for queue in self._queues]
        self._others = [_task(self._repeat(delay, self._ring_alarms))]
        if isinstance(store := runtime.given_store, Notifying):
            self._others.append(_task(self._listen(store, delay)))

    def poke(self) -> None:
        self._steps.pokes += 1
        self._steps.wanted.set()

    async def aclose(self) -> None:
        """A look that is under way is not cancelled, or what it has claimed would have to lapse."""
        self._closed.set()
        for queue in self._queues:
            queue.wanted.set()
        for task in self._others:
            task.cancel()
        await asyncio.wait([*self._takers, *self._others])
        if jobs := [task for queue in self._queues for task in queue.jobs.values()]:
            await asyncio.wait(jobs)

    async def _repeat(self, delay: float, look: Callable[[], Awaitable[None]]) -> None:
        """Each `look` ends by waiting for the time of the next."""
        pause, down = delay, False
        while not await _is_set(self._closed, pause):
            try:
                await self._runtime.unlock()
                await look()
                pause, down = 0, False
            except Exception as error:
                if not down:
                    trace = None if isinstance(error, StoreUnavailable) else error
                    log.error("events and timers are put off: %s", error, exc_info=trace)
                pause, down = min(max(pause * 2, 0.2), 2), True

    def _taker(self, queue: _Queue) -> Callable[[], Awaitable[None]]:
        async def take() -> None:
            queue.wanted.clear()
            room = min(queue.at_once - len(queue.young), _AT_MOST - len(queue.jobs))
            jobs = await take_due(self._runtime, queue.name, room, [*queue.jobs, *self._rested()]) if room > 0 else []
            for job in jobs:
                queue.jobs[job.id] = task = _task(self._do(job, queue))
                queue.young.add(task)
                task.add_done_callback(queue.young.discard)
            if len(jobs) < room or not queue.young:
                await queue.next_look(at_once=self._closed.is_set())
            else:  # there may be more
                await asyncio.wait(queue.young, timeout=_SLOW)
                queue.young.clear()

        return take

    def _rested(self) -> list[str]:
        now = time.monotonic()
        self._resting = {each: rest for each, rest in self._resting.items() if rest.until + _LONGEST_REST > now}
        return [each for each, rest in self._resting.items() if rest.until > now]

    async def _do(self, job: Job, queue: _Queue) -> None:
        fate, reason, pokes = Fate.TAKEN, "its route is not among this app's", queue.pokes
        try:
            async with self._alone() if job.abandoned else contextlib.nullcontext():
                fate = await job.do()
        except (InvalidContinuation, TooNew):
            fate, reason = Fate.KEPT, "its secret is not among this app's, or a later release has written it"
        except StoreUnavailable as error:
            log.warning("an event or timer is put off, because the store is unavailable: %s", error)
        except Exception:
            log.exception("an event or timer could not be attended to")
            fate, reason = Fate.KEPT, "of the errors above"
        finally:
            del queue.jobs[job.id]
        if fate in (Fate.TAKEN, Fate.KEPT):
            before = self._resting[job.id].seconds if job.id in self._resting else 0.05
            seconds = min(before * 2, _LONGEST_REST if fate is Fate.KEPT else 1)
            self._resting[job.id] = _Rest(time.monotonic() + seconds, seconds)
            if before < seconds == _LONGEST_REST:
                log.warning("%s is overdue, and is left to others because %s", job.id, reason)
        elif queue.pokes != pokes:  # that may have been for this very run
            queue.wanted.set()

    @contextlib.asynccontextmanager
    async def _alone(self) -> Any:
        """Of the runs that a dead worker had, one may have killed it. The others should not die with it again."""
        try:
            async with asyncio.timeout(min(self._runtime.limits.claim / 4, 1)):
                await self._suspects.acquire()
        except TimeoutError:
            yield
            return
        try:
            yield
        finally:
            self._suspects.release()

    async def _ring_alarms(self) -> None:
        seen = await upgrading.ring_all(self._runtime)
        await asyncio.sleep(min(max(1, seen / 2000), 5))

    async def _listen(self, store: Notifying, delay: float) -> None:
        await asyncio.sleep(delay)
        while True:
            with contextlib.suppress(StoreUnavailable):
                async with contextlib.aclosing(store.listen()) as notifications:
                    async for each in notifications:
                        if each == DUE:
                            self.poke()
                return
            await asyncio.sleep(1)


def _task(work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
    return asyncio.create_task(work, context=contextvars.Context())


async def _is_set(event: asyncio.Event, within: float) -> bool:
    if within and not event.is_set():
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(within):
                await event.wait()
    return event.is_set()
