"""The search: all histories with no surprise, then all with one, and so on.

The app's state cannot be copied, only put back by `setup`, so a history is reached by replaying it. Each round goes
depth first, and keeps only the path to where it is. Once a history has failed, the round goes on among shorter ones.
"""

import asyncio
import time
from collections import Counter, deque
from collections.abc import Awaitable, Hashable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple, TypeAlias

from .graph import Graph
from .history import History, Outcome
from .moves import Move, Open
from .options import options
from .plan import Plan
from .report import Progress
from .scene import Sight
from .script import Script

LONGEST = 100
"""Moves in a history, whatever its loops."""

_SAMPLE = 12  # of the first histories that pass, and of the last, so many are replayed at the end
_STOPS = (KeyboardInterrupt, GeneratorExit, asyncio.CancelledError)


class Step(NamedTuple):
    move: Move
    sight: Sight | None
    """None if the move has failed."""


Path: TypeAlias = tuple[Step, ...]


@dataclass
class Failure:
    path: Path
    error: BaseException
    history: History

    @property
    def length(self) -> int:
        return _length(self.path)

    @property
    def surprises(self) -> int:
        return sum(step.move.surprises for step in self.path)


class Different(Exception):
    """A replay has gone otherwise. It has the path up to there, and what became of its last move this time."""

    def __init__(self, path: Path, now: Sight | BaseException | None) -> None:
        self.path = path
        self.now = now


class _Misjudged(Exception):
    """An event that was taken for another system's has turned out to come from a flow, so the search starts again."""


class Search:
    def __init__(self, plan: Plan) -> None:
        self.graph = Graph()
        self.counts = Counter[str]()
        self.round = 0
        """How many surprises the histories have that are being tried."""
        self.failure: Failure | None = None
        self._plan = plan
        self._now = datetime.fromtimestamp(int(time.time()) + 1, UTC)
        self._progress = Progress(plan.name)
        self._history: History | None = None
        self._at: Path | None = None  # what that history has done, while it can go on from there
        self._first: list[Path] = []
        self._latest = deque[Path](maxlen=_SAMPLE)
        self._wording_varies = False
        self._internal: set[Hashable] = set()

    async def run(self) -> None:
        """Until a round has found a failure or a form that it cannot get past, or the last is over."""
        while self.round <= self._plan.surprises:
            try:
                await self._try_each((), [Move(Open(0))], self.round)
            except _Misjudged:
                self.round, self.failure, self.graph, self.counts = 0, None, Graph(), Counter()
                continue
            if self.failure or self.graph.impassable():
                return
            self.round += 1

    async def recheck(self) -> None:
        """Histories that have passed must still pass, whatever has run since."""
        for path in [*self._first, *self._latest]:
            history = await self._reach(path)
            self._at = None
            if error := await _caught(history.rest()):
                raise Different(path, error)

    async def replay(self, path: Path, script: Script, picked: Sequence[object] = ()) -> Failure | None:
        """To its end, and then to rest."""
        history = await self._begin(script, picked)
        for length, step in enumerate(path, 1):
            if error := await _caught(history.make(step.move)):
                return Failure(path[:length], error, history)
        error = await _caught(history.rest())
        return None if error is None else Failure(path, error, history)

    async def close(self) -> None:
        history, self._history, self._at = self._history, None, None
        if history:
            await history.end()

    async def _try_each(self, path: Path, moves: list[Move], spare: int) -> None:
        for move in moves:
            if move.surprises <= spare:
                outcome = await self._try(path, move, spare - move.surprises)
                for mishap in outcome.mishaps if outcome and move.surprises < spare else ():
                    await self._try(path, move.befallen_by(mishap), spare - move.surprises - 1)

    async def _try(self, before: Path, move: Move, spare: int) -> Outcome | None:
        """With surprises to spare, an earlier round has checked this history, and it only leads to others."""
        if self.failure and _length(before) + 1 >= self.failure.length:
            return None
        await self._pause()
        history = await self._reach(before)
        self._at, path = None, (*before, Step(move, None))
        try:
            outcome = await history.make(move)
            if outcome.is_idle:
                return None
            path = (*before, Step(move, outcome.sight))
            moves = self._next_moves(history, path, is_new=not spare)
            if spare or outcome.rests_alike:
                self._at = path
            else:
                self.counts["rested" if await history.rest() else "restless"] += 1
                (self._first if len(self._first) < _SAMPLE else self._latest).append(path)
        except _STOPS:
            raise
        except BaseException as error:  # pytest.fail() raises no Exception
            if spare:
                raise Different(path, error) from None
            self.failure = Failure(path, error, history)
            return None
        if self._plan.outside is None and (internal := history.scene.sent_by_flows - self._internal):
            self._internal |= internal
            raise _Misjudged
        await self._try_each(path, moves, spare)
        return outcome

    def _next_moves(self, history: History, path: Path, *, is_new: bool) -> list[Move]:
        moves = options(history.scene, self._internal)
        stops, turns = [each.at for each in history.scene.visitors if each.at], self._plan.turns
        has_looped = any(stop.turns > turns for stop in stops)
        is_cut = has_looped or (len(path) >= LONGEST and bool(moves))
        self.counts["histories"] += is_new
        self.counts["looping"] += is_new and (is_cut or any(stop.has_items_for(turns) for stop in stops))
        self.counts["too long"] += is_cut and not has_looped
        return [] if is_cut else moves

    async def _pause(self) -> None:
        self._progress.show(self.counts["histories"], self.round, self._plan.surprises)
        await asyncio.sleep(0)  # for the time limit

    async def _begin(self, script: Script, picked: Sequence[object] = ()) -> History:
        await self.close()
        self._history = history = History(self._plan, self.graph, script, picked)
        await history.begin(self._now)
        return history

    async def _reach(self, path: Path) -> History:
        if self._history and self._at is path:
            return self._history
        history = await self._begin(Script(None))
        for length, (move, before) in enumerate(path, 1):
            assert before
            try:
                now = (await history.make(move)).sight
            except _STOPS:
                raise
            except BaseException as error:
                raise Different(path[:length], error) from None
            if (now.pages, now.calls) != (before.pages, before.calls):
                raise Different(path[:length], now)
            if now.wording != before.wording and not self._wording_varies:
                await self._judge_wording(path[:length], now)
                return await self._reach(path)
        return history

    async def _judge_wording(self, path: Path, now: Sight) -> None:
        """A page with something random on it reads differently every time. One that has changed for good does not."""
        self._wording_varies = True
        for _ in range(3):
            if (await self._reach(path)).scene.sight().wording != now.wording:
                return
        raise Different(path, now)


def _length(path: Path) -> int:
    return sum(step.move.length for step in path)


async def _caught(work: Awaitable[object]) -> BaseException | None:
    try:
        await work
    except _STOPS:
        raise
    except BaseException as error:
        return error
    return None
