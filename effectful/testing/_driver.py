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
from ..web._http.requests import texts
from ..web._runs import Limits, _Child
from ..web._runs.uploads import Upload
from ._bench import Bench
from ._clock import Clock
from ._lifeline import Ground, Killed
from ._tabs import Tab


class Driver:
    """An `async with` block, in which flows run on a store in memory and by a clock that only the test moves.

    - `flows`: the app's. Inside the block its `send`, `start`, `runs` and `cancel` act on the driver's store, and its
      own is never opened. Without it there is a `Flows(background=True)`. Either is `driver.flows`.
    - `dependencies`: values for the flows' parameters of those names. They are stored as their names, and each step
      gets those of the moment, with or without a request.
    - `around_step`, `limits`: in place of those of `flows`.
    - `now`: where the clock starts.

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
    ) -> None:
        if flows is not None and not isinstance(flows, Flows):
            raise TypeError(f"Driver() takes the app's Flows, not {flows!r}. A flow goes to `await driver.open(flow)`.")
        if now is not None and (not isinstance(now, datetime) or now.utcoffset() is None):
            raise ValueError(f"now= takes a datetime with a zone, not {now!r}")
        own = Flows("memory://", background=True, around_step=around_step, limits=limits)  # it checks them too
        self.flows = flows or own
        self.dependencies = dict(dependencies or {})
        self._clock = Clock(now.timestamp() if now else float(math.ceil(time.time())))
        self._ground = Ground(MemoryStore(clock=self._clock), self._clock)
        self._options = around_step, limits
        self._has_templates = flows is not None
        self._exits = contextlib.ExitStack()
        self._entered: Bench | None = None

    async def __aenter__(self) -> Self:
        if self._entered:
            raise RuntimeError("a Driver is for one `async with` block")
        self._entered = Bench(
            self.flows, self._ground, lambda: self.dependencies, *self._options, has_templates=self._has_templates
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

    def upload(self, filename: str, content: bytes, content_type: str = "application/octet-stream") -> Upload:
        """A file, to be given as the value of a field."""
        if not isinstance(content, bytes):
            raise TypeError(f"upload() takes the file's content as bytes, not {type(content).__name__}")
        key = texts.file_key(filename, content_type, hashlib.sha256(content).digest(), "")
        self._bench.files[key] = content
        return Upload(key, texts.plain_name(filename), content_type, len(content))

    @contextlib.contextmanager
    def crash(self, *, after_commit: bool = False) -> Iterator[None]:
        """A `with` block, which ends when its worker is killed. Another takes over, once the claims have lapsed.

        The first step dies when its code has run as far as a page, a wait, a `commit()` or the end, before any of
        that is stored. With `after_commit`, it is the first that goes on from a stored commit.
        """
        bench = self._bench
        bench.doom = after_commit
        try:
            yield
        except Killed:
            return
        finally:
            bench.doom = None
        raise AssertionError(f"no step {'went on from a commit' if after_commit else 'ran'} inside crash()")
