"""What the driver notes of the app's code as it runs, and the faults that it can cause there."""

import itertools
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import TypeVar

from effectful import Continuation

from ..web._runs import Dependencies, Observer, random_text, run_ids_from
from ._places import Position, position_of

T = TypeVar("T")
Work = Callable[[Dependencies], Awaitable[T]]


class TransactionFailed(Exception):
    """Raised inside `around_step` and the dependencies by `Driver.fail_transaction`."""

    @staticmethod
    def is_behind(error: BaseException | None) -> bool:
        """The app may answer it with an error of its own."""
        while error is not None and not isinstance(error, TransactionFailed):
            error = error.__cause__ or error.__context__
        return error is not None


@dataclass
class Piece:
    """One call of the app's code that has returned: a step up to its next write, a release or an unwinding."""

    in_transaction: bool
    is_step: bool = False
    after_commit: bool = False


@dataclass
class Watch(Observer):
    kill: Callable[[], BaseException]
    has_around_step: bool

    calls: int = 0
    """Of the app's code, also those that have raised."""
    pieces: list[Piece] = field(default_factory=list)
    positions: dict[str, Position] = field(default_factory=dict)
    """By the id of a page."""
    sent_by_flows: set[str] = field(default_factory=set)

    doom: bool | None = None
    """If the worker is to die before a step is stored: whether that is after a commit."""
    crash_at: int | None = None
    fail_at: int | None = None
    """Each is how many pieces there will be, with the one that it befalls."""

    _depth: int = 0
    _runs: "itertools.count[int]" = field(default_factory=itertools.count)

    def new_run_id(self, now: float) -> str:
        """In the order of their starts, though the clock stands still. What is due at once then has one order."""
        return f"{run_ids_from(now)}{next(self._runs):06x}{random_text(3)}"

    async def around(self, enclosed: Callable[[Work[T]], Awaitable[T]], work: Work[T]) -> T:
        if self._depth:  # a step has started a run
            return await enclosed(work)
        self.calls += 1
        self._depth += 1
        try:
            result = await enclosed(lambda dependencies: self._piece(work, dependencies))
        finally:
            self._depth -= 1
        self._crash_if_due()
        return result

    def _crash_if_due(self) -> None:
        if len(self.pieces) == self.crash_at:
            self.crash_at = None
            raise self.kill()

    async def _piece(self, work: Work[T], dependencies: Dependencies) -> T:
        result = await work(dependencies)
        self.pieces.append(Piece(self.has_around_step or dependencies.transactional))
        if len(self.pieces) == self.fail_at:
            self.fail_at = None
            raise TransactionFailed("the test has made this transaction fail")
        return result

    def reached(self, page_id: str, k: Continuation) -> None:
        self.positions[page_id] = position_of(k)

    def sending(self, name: str) -> None:
        if self._depth:
            self.sent_by_flows.add(name)

    def storing(self, *, after_commit: bool) -> None:
        """Between a step's code and its write, no block of the app's is open that could clean up on the way out."""
        if self._depth:  # the first step of a run that another step starts
            self.pieces.append(Piece(in_transaction=False))
            self._crash_if_due()
        if self.pieces:
            self.pieces[-1].is_step, self.pieces[-1].after_commit = True, after_commit
        if self.doom is not None and (after_commit or not self.doom):
            self.doom = None
            raise self.kill()
