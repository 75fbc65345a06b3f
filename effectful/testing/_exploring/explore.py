"""The entry point: it checks the arguments, runs the rounds of the search, and confirms what they find."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from datetime import datetime
from typing import Any

from effectful.web import Flows, Limits

from . import sources, verdicts
from .callers import Caller
from .plan import Callback, Outside, Plan, checked_answers, checked_outside, checked_visitors
from .report import Exploration
from .script import Script
from .search import Different, Failure, Search
from .spelling import Spelling


async def explore(
    flow: Callable[..., Awaitable[object]],
    arguments: Mapping[str, object] | None = None,
    *,
    flows: Flows | None = None,
    setup: Callback | None = None,
    answers: Mapping[Any, Sequence[object]] = {},
    outside: Sequence[Outside] | Outside | None = None,
    always: Callback | None = None,
    at_rest: Callback | None = None,
    visitors: int | Sequence[Mapping[str, Any]] = 1,
    surprises: int = 2,
    turns: int = 2,
    seconds: float = 60,
    dependencies: Mapping[str, object] | None = None,
    around_step: Callable[[], AbstractAsyncContextManager[Any]] | None = None,
    limits: Limits | None = None,
    now: datetime | None = None,
    app: object = None,
) -> Exploration:
    """Run `flow(**arguments)` on a `Driver`, in every way that visitors, other systems, the clock and crashes allow.

    - `setup()`: puts the app's own state back, before each history. Any of these functions may be async.
    - `answers`: `{Model: [instances or mappings]}`. Others are made up. Every option and button is tried.
    - `outside`: functions of `(driver, name)`. Each may run at any time after a run has waited for the event `name`,
      or never. The default sends that event.
    - `always()`: asserts after every move. `at_rest()`: asserts once everybody has left, and all time has passed.
    - `visitors`: how many start the flow, or for each a mapping with its `user`, `arguments` or `dependencies`.
      One with `"starts": False` only answers the runs that are started for that user.
    - `surprises`: the most in one history. Back, Change, an older page, a crash, a failed transaction, waiting for a
      timer, a repeated event and a switch of visitors in mid-flow are one each.
    - `turns`: how often a page in an open-ended loop is answered.
    - `flows`, `dependencies`, `around_step`, `limits`, `now`, `app`: as for `Driver`.

    A fault is an `AssertionError` with a shortest history, written as a test. A search that cannot be completed, as
    within `seconds`, raises `Inconclusive`.
    """
    __tracebackhide__ = True
    plan = Plan(
        flow,
        checked_visitors(visitors, arguments),
        {
            "flows": flows,
            "dependencies": dependencies,
            "around_step": around_step,
            "limits": limits,
            "now": now,
            "app": app,
        },
        setup,
        checked_answers(answers),
        checked_outside(outside),
        always,
        at_rest,
        surprises,
        turns,
        seconds,
    )
    return await carry_out(plan)


async def carry_out(plan: Plan) -> Exploration:
    __tracebackhide__ = True
    search, caller = Search(plan), Caller()
    try:
        with _without_logs():
            try:
                verdict = await _verdict(plan, search, caller)
            except Different as different:
                script = Script(Spelling(caller))
                await search.replay(different.path, script)
                verdict = verdicts.unrepeatable(plan, different, script.source(plan.name))
    finally:
        await search.close()
    if isinstance(verdict, Exception):
        raise verdict
    return verdict


async def _verdict(plan: Plan, search: Search, caller: Caller) -> Exploration | Exception:
    is_complete, counts = await _in_time(plan, search), search.counts
    if not is_complete and not search.failure:
        return verdicts.out_of_time(plan, counts["histories"], search.round, has_loops=bool(counts["looping"]))
    await search.recheck()
    if search.failure:
        return await _confirmed(plan, search, search.failure, Spelling(caller), is_shortest=is_complete)
    for node, refusal in search.graph.impassable().items():
        return verdicts.impassable(node, refusal)
    if counts["too long"]:
        return verdicts.too_long(plan)
    if plan.at_rest and counts["restless"] and not counts["rested"]:
        return verdicts.never_at_rest(plan)
    return Exploration(
        plan.name,
        len(plan.visitors),
        plan.surprises,
        plan.turns,
        counts["histories"],
        counts["looping"],
        counts["restless"],
        tuple(map(str, sources.unreached(plan.flow, search.graph.places))),
        search.graph.mermaid(),
    )


async def _in_time(plan: Plan, search: Search) -> bool:
    """The limit also ends a step that waits for ever."""
    try:
        async with asyncio.timeout(plan.seconds) as limit:
            await search.run()
    except TimeoutError:
        if not limit.expired():
            raise
        return False
    return True


async def _confirmed(plan: Plan, search: Search, found: Failure, spelling: Spelling, *, is_shortest: bool) -> Exception:
    """The history is replayed as its test is written, and has to fail in the same way."""
    script = Script(spelling)
    again = await search.replay(found.path, script, found.history.picked)
    if again is None or (again.path, type(again.error)) != (found.path, type(found.error)):
        raise Different(found.path, None)
    if again.history.guessed:
        return verdicts.unanswerable(again)
    return verdicts.failed(plan, again, script.source(plan.name), spelling, is_shortest=is_shortest)


@contextlib.contextmanager
def _without_logs() -> Iterator[None]:
    """Thousands of runs are abandoned on purpose, and pytest would keep a warning for each. Errors are raised."""
    log = logging.getLogger("effectful")

    def nothing(record: logging.LogRecord) -> bool:
        return False

    log.addFilter(nothing)
    try:
        yield
    finally:
        log.removeFilter(nothing)
