"""`Driver`: the visitors, the other processes and the clock of a test."""

import contextlib
import hashlib
import math
import time
import warnings
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import AbstractAsyncContextManager
from datetime import UTC, datetime, timedelta
from typing import Any, Self

from effectful import SharedValueWarning
from effectful._serialization.sharing.warning import forget_warnings
from effectful.stores import MemoryStore

from ..web import Flows, Run
from ..web._described import described
from ..web._http.requests import texts
from ..web._runs import Limits, Summary, _Child
from ..web._runs.uploads import Upload
from ._bench import Bench
from ._clock import Clock
from ._lifeline import Ground, Killed
from ._tabs import Tab
from ._watch import TransactionFailed

TIMERS = 50
"""After so many, `rest` takes it that they will never stop."""


class Driver:
    """An `async with` block, in which flows run on a store in memory and by a clock that only the test moves.

    - `flows`: the app's. Inside the block its `send`, `start`, `runs` and `cancel` act on the driver's store, and its
      own is never opened. Without it there is a `Flows(background=True)`. Either is `driver.flows`.
    - `dependencies`: values for the flows' parameters of those names. They are stored as their names, and each step
      gets those of the moment, with or without a request.
    - `around_step`, `limits`: in place of those of `flows`.
    - `now`: where the clock starts.
    - `app`: the FastAPI app that `flows` were added to. Each step then solves the dependencies that need no request.

    An error in work without a request is raised by the call during which it happened, once that has done all else.
    `SharedValueWarning` is an error.
    """

    def __init__(
        self,
        flows: Flows | None = None,
        *,
        dependencies: Mapping[str, object] | None = None,
        around_step: Callable[[], AbstractAsyncContextManager[Any]] | None = None,
        limits: Limits | None = None,
        now: datetime | None = None,
        app: object = None,
    ) -> None:
        if flows is not None and not isinstance(flows, Flows):
            raise TypeError(f"Driver() takes the app's Flows, not {flows!r}. A flow goes to `await driver.open(flow)`.")
        if now is not None and (not isinstance(now, datetime) or now.utcoffset() is None):
            raise ValueError(f"now= takes a datetime with a zone, not {now!r}")
        if app is not None and (flows is None or not hasattr(app, "dependency_overrides")):
            raise TypeError(f"app= takes a FastAPI app with its Flows, as in Driver(flows, app=app), not {app!r}")
        own = Flows("memory://", background=True, around_step=around_step, limits=limits)  # it checks them too
        self.flows = flows or own
        self.dependencies = dict(dependencies or {})
        self._clock = Clock(now.timestamp() if now else float(math.ceil(time.time())))
        self._ground = Ground(MemoryStore(clock=self._clock), self._clock)
        self._options = around_step, limits
        self._app = app
        self._has_templates = flows is not None
        self._exits = contextlib.ExitStack()
        self._entered: Bench | None = None

    async def __aenter__(self) -> Self:
        if self._entered:
            raise RuntimeError("a Driver is for one `async with` block")
        self._entered = Bench(
            self.flows,
            self._ground,
            lambda: self.dependencies,
            *self._options,
            has_templates=self._has_templates,
            app=self._app,
        )
        self._exits.callback(self._entered.close)
        self._exits.enter_context(warnings.catch_warnings(action="error", category=SharedValueWarning))
        forget_warnings()
        return self

    async def __aexit__(self, kind: object, *_: object) -> None:
        with self._exits:
            if kind is None:
                self._bench.raise_errors()

    @property
    def _bench(self) -> Bench:
        if self._entered is None:
            raise RuntimeError("use a Driver as a block: `async with Driver() as driver:`")
        return self._entered

    @property
    def now(self) -> datetime:
        """The engine's time. `datetime.now()` and `time.time()` do not follow it."""
        return datetime.fromtimestamp(self._clock(), UTC)

    async def open(
        self,
        flow: Callable[..., Awaitable[object]] | Run | _Child | str,
        arguments: Mapping[str, object] | None = None,
        *,
        user: object = None,
        dependencies: Mapping[str, object] | None = None,
    ) -> Tab:
        """A new browser, in which `user` is signed in. It starts `flow(**arguments)`, or opens a run or a link.

        Its `dependencies` are those that need a request, so a flow may not keep them across a wait.
        """
        tab = Tab(self._bench, user, dependencies)
        if not isinstance(flow, Run | _Child | str):
            await tab._start(flow, dict(arguments or {}))
        elif arguments is not None:
            raise TypeError("open() takes arguments only with a flow")
        else:
            await (tab.follow(flow) if isinstance(flow, str) else tab._join(flow.id))
        return tab

    async def send(self, name: str, value: object = None, *, id: object = None) -> bool:
        """As `flows.send`, and then run the steps that the event sets off."""
        async with self._bench.turn():
            return await self.flows.send(name, value, id=id)

    async def advance(self, duration: timedelta | float = 0) -> None:
        """Move the clock. Timers, deadlines, retries and expiry that fall in between happen, each at its time."""
        seconds = duration.total_seconds() if isinstance(duration, timedelta) else duration
        if isinstance(seconds, bool) or not isinstance(seconds, int | float) or not 0 <= seconds < math.inf:
            raise ValueError(f"advance() takes a timedelta or seconds, and only goes forward, not {duration!r}")
        until = self._clock() + seconds
        async with self._bench.turn():
            await self._bench.advance(until - self._clock())

    async def rest(self, timers: int = TIMERS) -> bool:
        """Everybody leaves. Move the clock until every timer, retry and expiry has happened.

        False if a flow still goes on after so many `timers`. A stuck run, or a hold that stays, is an `AssertionError`.
        """
        await self.advance()
        bench = self._bench
        while coming := [(time, each) for each in await bench.summaries() if (time := _next_time(each))]:
            time, run = min(coming, key=lambda each: each[0])
            if run.due is not None or time <= self._clock():  # whereas each run expires only once
                if timers <= 0:
                    return False
                timers -= 1
            await self.advance(bench.seconds_until(time))
        for run in await bench.summaries():
            if run.failure:
                raise AssertionError(f"a run is stuck: {run.failure.error}")
            if run.holds:
                raise AssertionError(": ".join(["a hold is never released", *(each.error for each in run.failures)]))
        return True

    async def runs(self) -> list[Run]:
        """All that are stored, whoever started them, in the order of their starts."""
        bench = self._bench
        async with bench.turn():
            found = [await bench.engine.summary(each) for each in list(self._ground.runs)]
        return [described(bench.settings, each) for each in found if each]

    def upload(self, filename: str, content: bytes, content_type: str = "application/octet-stream") -> Upload:
        """A file, to be given as the value of a field."""
        if not isinstance(content, bytes):
            raise TypeError(f"upload() takes the file's content as bytes, not {type(content).__name__}")
        key = texts.file_key(filename, content_type, hashlib.sha256(content).digest(), "")
        self._bench.files[key] = content
        return Upload(key, texts.plain_name(filename), content_type, len(content))

    @contextlib.contextmanager
    def crash(self, *, after_commit: bool = False, at: int | None = None) -> Iterator[None]:
        """A `with` block, which ends when its worker is killed. Another takes over, once the claims have lapsed.

        The first step dies when its code has run as far as a page, a wait, a `commit()` or the end, before any of
        that is stored. With `after_commit`, it is the first that goes on from a stored commit. With `at`, the worker
        dies after that many pieces of the app's code: such parts of steps, releases and unwindings.
        """
        watch = self._bench.watch
        if at is None:
            watch.doom = after_commit
        elif after_commit:
            raise TypeError("crash() takes after_commit= or at=, not both")
        else:
            watch.crash_at = len(watch.pieces) + _counted(at)
        try:
            yield
        except Killed:
            return
        finally:
            watch.doom = watch.crash_at = None
        if at is not None:
            raise AssertionError(f"fewer than {at} pieces of the app's code ran inside crash()")
        raise AssertionError(f"no step {'went on from a commit' if after_commit else 'ran'} inside crash()")

    @contextlib.contextmanager
    def fail_transaction(self, *, at: int = 1) -> Iterator[None]:
        """A `with` block, in which the database refuses to commit: `around_step` meets an error once the code has run.

        `at` counts as in `crash`. If that is a visitor's step, the block ends there, and the tab stays as it was.
        """
        watch = self._bench.watch
        watch.fail_at = len(watch.pieces) + _counted(at)
        try:
            yield
        except Exception as error:
            if not TransactionFailed.is_behind(error):
                raise
        else:
            if watch.fail_at is not None:
                raise AssertionError(f"fewer than {at} pieces of the app's code ran inside fail_transaction()")
        finally:
            watch.fail_at = None


def _next_time(run: Summary) -> float | None:
    """A run that is stuck stays to be seen, and the expiry of a finished one does nothing."""
    is_stuck = any(failure.retry_at is None for failure in run.failures)
    return run.due or (None if is_stuck or run.finished else run.expires)


def _counted(at: object) -> int:
    if isinstance(at, bool) or not isinstance(at, int) or at < 1:
        raise ValueError(f"at= counts the pieces of the app's code from 1, so it cannot be {at!r}")
    return at
