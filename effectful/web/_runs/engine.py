"""What the engine is given: a vault, a host for work without a request, and a caller for each piece of work."""

import functools
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

from effectful import barrier
from effectful._serialization.lending import lending

from .storage.records import Status, View
from .storage.run import Run
from .storage.vault import Vault
from .uploads import reader

T = TypeVar("T")


class Loan(NamedTuple):
    """The flow's arguments that are the caller's. They are stored as their names."""

    flow: Callable[..., Any] = print
    values: Mapping[str, object] | None = {}
    """None for placeholders."""
    attended_only: frozenset[str] = frozenset()
    """The names that have no value without a request."""

    def in_force(self) -> lending:
        return lending(self.flow, self.values)

    def unseal(self, run: Run, key: str, data: bytes) -> Any:
        if self is NO_LOAN:
            return run.unseal(key, data)
        with self.in_force():
            return run.unseal(key, data)


NO_LOAN = Loan()


class Frozen(NamedTuple):
    """A response that the flow made. It has a view, or something from which the caller can draw one, or both."""

    view: View | None
    drawing: bytes | None = None


class Caller(Protocol):
    """Whoever a step is run for."""

    browser: str
    user: str | None
    present: bool
    """False if there is no request."""

    @property
    def home(self) -> tuple[Any, ...]:
        """Plain data, from which the host can make a caller for this run later."""

    @property
    def arrival(self) -> object:
        """What a page that the flow made itself is answered with."""

    def within(self, run: Run, work: Callable[[Loan], Awaitable[T]]) -> Awaitable[T]:
        """Run the work under the caller's bindings and dependencies, and end those."""

    def begin(self, arguments: Mapping[str, object] | None, loan: Loan) -> object:
        """Call the flow. The arguments are None if they were not stored."""

    async def make(self, run: Run, page_id: str, kind: str, page: Callable[[str], Any], buttons: Any) -> Frozen:
        """Call `page` with the address at which that page will be answered."""

    async def freeze(self, run: Run, response: object) -> Frozen:
        """What the flow returned."""

    def expect(self, template: str) -> None:
        """Raise now if a page with this template could never be drawn."""

    def takes(self, frozen: Frozen) -> bool:
        """Whether it will hand on the only page of a run itself, so that nothing need be stored."""

    async def conclude(self) -> tuple[Any, ...] | None:
        """After the flow's code has run: what else there is for the browser. It may also find another `user`."""

    def settle(self, *, stored: bool) -> None:
        """The step is over. What its responses were to do afterwards is due only if it was stored."""


class Host(Protocol):
    def serves(self, status: Status) -> bool:
        """Several apps may share a store."""

    def absent(self, status: Status) -> Caller:
        """The caller for a step without a request."""

    async def afterwards(self, caller: Any) -> None:
        """That caller's steps have been stored."""


@dataclass
class Engine:
    vault: Vault
    host: Host
    around: Callable[[], AbstractAsyncContextManager[Any]] | None = None

    def within(self, run: Run, caller: Caller, work: Callable[[Loan], Awaitable[T]]) -> Awaitable[T]:
        """The app's code runs only here: a step up to its next write, an unwinding, or a release."""
        return caller.within(run, functools.partial(self._around, run, work))

    async def _around(self, run: Run, work: Callable[[Loan], Awaitable[T]], loan: Loan) -> T:
        if self.around is None:
            with barrier(), reader.bind(run.file):
                return await work(loan)
        manager = self.around()
        if not hasattr(manager, "__aenter__"):
            getattr(manager, "close", str)()
            raise TypeError(
                f"around_step= must return an async context manager, not {type(manager).__name__}. "
                "Put @contextlib.asynccontextmanager on a function that yields."
            )
        async with manager:
            try:
                with barrier(), reader.bind(run.file):
                    return await work(loan)
            except BaseException as error:
                swallowed = error
                raise
        raise swallowed  # the step has no result, whatever the manager has done about that
