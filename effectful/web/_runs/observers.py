"""How the test driver follows the engine. A served app has no observer."""

from collections.abc import Awaitable, Callable
from typing import Protocol, TypeAlias, TypeVar

from effectful import Continuation

from .callers import Dependencies

T = TypeVar("T")

Work: TypeAlias = Callable[[Dependencies], Awaitable[T]]


class Observer(Protocol):
    def new_run_id(self, now: float) -> str: ...

    async def around(self, enclosed: Callable[[Work[T]], Awaitable[T]], work: Work[T]) -> T:
        """Run a piece of the app's code. `enclosed` puts it inside the dependencies and `around_step`."""

    def reached(self, page_id: str, k: Continuation) -> None:
        """A flow has come to a page, a wait or a commit."""

    def sending(self, name: str) -> None:
        """An event is about to be stored, or to be put in an outbox."""

    def storing(self, *, after_commit: bool) -> None:
        """A step's code has run, and is about to be stored."""
