"""Listening for alarms. Looking at the store finds them all, and a notification only brings that forward."""

import asyncio
import contextlib
import contextvars
import time

from effectful import InvalidContinuation
from effectful.stores import Notifying, StoreUnavailable

from ..engine import Engine
from ..storage.alarms import Alarm
from ..storage.ids import ALARM
from ..storage.vault import log
from .attending import ring
from .ending import Fate

_EVERY = 0.2  # seconds between looks
_AT_ONCE = 16
_SLOW = 1.0  # seconds after which an alarm no longer keeps the next from starting
_AT_MOST = 256
_LONGEST_REST = 60.0


class Watch:
    """It lives on one event loop."""

    def __init__(self, engine: Engine, delay: float) -> None:
        self._engine = engine
        self._ringing: dict[str, asyncio.Task[None]] = {}
        self._resting: dict[str, tuple[float, float]] = {}  # what could not be done: until when, and for how long
        self._loops = [asyncio.create_task(self._poll(delay), context=contextvars.Context())]
        if isinstance(store := engine.vault.store, Notifying):
            self._loops.append(asyncio.create_task(self._listen(store, delay), context=contextvars.Context()))

    def poke(self, alarm_id: str, *, claim: bool = False) -> None:
        if alarm_id not in self._ringing and len(self._ringing) < _AT_MOST:
            self._ringing[alarm_id] = asyncio.create_task(self._ring(alarm_id, claim), context=contextvars.Context())

    async def aclose(self) -> None:
        for task in self._loops:
            task.cancel()
        await asyncio.wait([*self._loops, *self._ringing.values()])

    async def _poll(self, delay: float) -> None:
        pause, down = delay, False
        while True:
            await asyncio.sleep(pause)
            try:
                await self._engine.vault.unlock()
                pause, down = min(max(_EVERY, await self._look() / 2000), 5), False
            except Exception as error:
                if not down:
                    trace = None if isinstance(error, StoreUnavailable) else error
                    log.error("events and timers are put off: %s", error, exc_info=trace)
                pause, down = min(max(pause * 2, _EVERY), 2), True

    async def _look(self) -> int:
        """Return how many expired runs were in the way, which are for sweeping."""
        others, resting = 0, {}
        async with contextlib.aclosing(self._engine.vault.store.scan(expired=True)) as expired:
            async for each in expired:
                if not each.startswith(ALARM):
                    others += 1
                    continue
                if rest := self._resting.get(each):
                    resting[each] = rest
                    if rest[0] > time.monotonic():
                        continue
                while len(self._ringing) >= _AT_ONCE:
                    done, _ = await asyncio.wait(
                        self._ringing.values(), timeout=_SLOW / _AT_ONCE, return_when="FIRST_COMPLETED"
                    )
                    if not done and len(self._ringing) < _AT_MOST:
                        break
                self.poke(each, claim=True)
        now = time.monotonic()
        self._resting = {each: rest for each, rest in self._resting.items() if each in resting or rest[0] > now}
        return others

    async def _listen(self, store: Notifying, delay: float) -> None:
        await asyncio.sleep(delay)
        while True:
            with contextlib.suppress(StoreUnavailable):
                async with contextlib.aclosing(store.listen()) as notifications:
                    async for each in notifications:
                        if each.startswith(ALARM):
                            self.poke(each)
                return
            await asyncio.sleep(1)

    async def _ring(self, alarm_id: str, claim: bool) -> None:
        fate, reason = Fate.TAKEN, "its route is not among this app's"
        try:
            fate = await ring(self._engine, Alarm.named(alarm_id), claim=claim)
        except InvalidContinuation:
            fate, reason = Fate.KEPT, "its secret is not among this app's"
        except StoreUnavailable as error:
            log.warning("an event or timer is put off, because the store is unavailable: %s", error)
        except Exception:
            log.exception("an event or timer could not be attended to")
            fate, reason = Fate.KEPT, "of the errors above"
        finally:
            del self._ringing[alarm_id]
        if fate in (Fate.TAKEN, Fate.KEPT):
            before = self._resting.get(alarm_id, (0, _EVERY / 2))[1]
            rest = min(before * 2, _LONGEST_REST if fate is Fate.KEPT else _SLOW)
            self._resting[alarm_id] = time.monotonic() + rest, rest
            if before < rest == _LONGEST_REST:
                log.warning("%s is overdue, and is left to others because %s", Alarm.named(alarm_id).target, reason)
