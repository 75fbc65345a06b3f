"""`retry`, `cancel`, `erase`, `sweep` and `upgrade`: the commands that run the app's flows, and change the store."""

import argparse
import contextlib
import functools
import math
from collections import Counter
from collections.abc import Iterator

from effectful.web._http.served import Served, against_unwinding, foreign
from effectful.web._runs import Busy, Fate, Query, Summary, find, survey

from ._describing import describe
from ._loading import App
from ._showing import named_run
from ._terminal import Exit, Failure, Terminal, counted

_REMOVED = {
    Fate.FINISHED: "had finished",
    Fate.UNWOUND: "unwound",
    Fate.FAILED: "failed while unwinding",
    Fate.DROPPED: "could not be loaded to be unwound",
}
_CANCELLED = {
    Fate.FINISHED: "has been removed",
    Fate.UNWOUND: "has been unwound and removed",
    Fate.FAILED: "failed while unwinding, and has been removed",
    Fate.DROPPED: "has been removed without unwinding",
}


async def retry(app: App, options: argparse.Namespace, terminal: Terminal) -> Exit:
    stored = await named_run(app, options)
    engine = stored.served.engine
    if obstacle := foreign(stored) or ("it has expired, so no step of it can be stored" if stored.expired else None):
        terminal.say(f"Run {stored.id} cannot be tried again: {obstacle}.")
        return Exit.STRANDED
    version = stored.version
    with _patiently():
        fate = await engine.retry(stored.id)
    if (after := await find([stored.served], stored.id)) is None:
        terminal.say(f"Run {stored.id} {_CANCELLED.get(fate, _CANCELLED[Fate.FINISHED])}.")
        return Exit.STRANDED if fate is Fate.FAILED else Exit.OK
    state, _, troubles = await describe(after, values=False)
    if after.version == version and not troubles:
        terminal.say(f"Run {stored.id} has nothing to try again.")
    else:
        terminal.say(f"Run {stored.id} is {state}{': ' * bool(troubles)}{'; '.join(troubles)}.")
    return Exit.STRANDED if not after.summary or after.summary.failures or after.summary.committing else Exit.OK


async def cancel(app: App, options: argparse.Namespace, terminal: Terminal) -> Exit:
    stored = await named_run(app, options)
    engine = stored.served.engine
    veto = functools.partial(_veto, options)
    obstacle = await against_unwinding(stored)
    if obstacle and not options.force:
        terminal.say(f"Run {stored.id} cannot be unwound: {obstacle}. --force removes it all the same.")
        return Exit.STRANDED
    if stored.summary is None:
        await engine.delete_unreadable(stored.id)
        fate: Fate | None = Fate.DROPPED
    else:
        with _patiently():
            fate = await engine.cancel(stored.id, veto, force=options.force)
    if fate is Fate.HELD:
        terminal.say(f"Run {stored.id} has ended, and is kept until its holds are released. --force gives up on them.")
    else:
        terminal.say(f"Run {stored.id} {_CANCELLED[fate] if fate else 'has finished, so there is nothing to cancel'}.")
    return Exit.STRANDED if fate in (Fate.HELD, Fate.FAILED) else Exit.OK


def _veto(options: argparse.Namespace, run: Summary) -> None:
    if warning := _may_have_paid(options, run):
        raise Failure(Exit.STRANDED, warning)


def _may_have_paid(options: argparse.Namespace, run: Summary) -> str | None:
    if not run.paying or run.paying in options.key:
        return None
    return (
        f"run {run.id} has committed and not finished, so its visitor may have paid. Look up the idempotency key "
        f"{run.paying}, and serve or refund them. Then {options.command} it with --key {run.paying}"
    )


async def erase(app: App, options: argparse.Namespace, terminal: Terminal) -> Exit:
    """Every run is looked at before any is touched, so that a refusal names them all and leaves them as they were."""
    veto, removed = functools.partial(_veto, options), 0
    named = None if options.run is None else await named_run(app, options)
    tops = [(named.served, named.id)] if named else await _runs_of(app, options.user)
    refusals = [line for served, run_id in tops for line in await _against_erasing(served, run_id, options)]
    for line in dict.fromkeys(refusals):
        terminal.note(line)
    if refusals:
        raise Failure(Exit.STRANDED, "nothing has been erased.")
    try:
        if named is None:
            for served in app.served:
                removed += await served.engine.erase_user(options.user, veto, force=options.force)
        elif named.summary is None:
            await named.served.engine.delete_unreadable(named.id)
            removed = 1
        else:
            removed = await named.served.engine.erase(named.id, veto, force=options.force)
    except Busy as error:
        advice = "Repeat the command, with --force to give up on a hold."
        raise Failure(Exit.STRANDED, f"not all has been erased. {error} {advice}") from None
    terminal.say(f"Erased {counted(removed, 'run')}.")
    return Exit.OK


async def _runs_of(app: App, user: str) -> list[tuple[Served, str]]:
    return [(served, run.id) for served in app.served async for run in served.engine.find(Query(user, past=True))]


async def _against_erasing(served: Served, run_id: str, options: argparse.Namespace) -> list[str]:
    family = await served.engine.family(run_id)
    found = [warning for run in family if (warning := _may_have_paid(options, run))]
    for each in () if options.force else dict.fromkeys([run_id, *(run.id for run in family if not run.finished)]):
        stored = await find([served], each)
        if stored and not (stored.summary and stored.summary.finished) and (why := await against_unwinding(stored)):
            found.append(f"run {each} cannot be unwound: {why}. --force removes it all the same.")
    return found


async def upgrade(app: App, options: argparse.Namespace, terminal: Terminal) -> Exit:
    left = [await served.engine.upgrade() for served in app.served]
    if any(left):  # a worker may have finished by now, or another `Flows` on the same store has seen to them
        left = [await served.engine.upgrade() for served in app.served]
    if not any(left):
        terminal.say("Every run and event that this app can read is in the present format.")
        return Exit.OK
    terminal.say(
        f"Could not convert {counted(sum(left), 'run')}: a worker is busy there, or the route is not among this app's. "
        "Repeat the command, or see `effectful check`."
    )
    return Exit.STRANDED


@contextlib.contextmanager
def _patiently() -> Iterator[None]:
    try:
        yield
    except Busy:
        raise Failure(Exit.STRANDED, "a worker is busy with that run. Try again when its step has ended.") from None


async def sweep(app: App, options: argparse.Namespace, terminal: Terminal) -> Exit:
    # Without the lifespan a run that cannot be loaded proves nothing, so its time of grace does not even start.
    grace = 0 if options.force else None if app.started else math.inf
    results: Counter[Fate] = Counter()
    async for result in survey(
        app.served, lambda stored: stored.served.engine.remove_expired(stored.id, grace), expired=True, at_once=1
    ):
        terminal.progress()
        results[result] += 1
    for served in app.served:  # a run that waits or holds something is kept by the store, and falls due instead
        async for result in served.engine.sweep(runs=False):
            results[result] += 1
    details = ", ".join(f"{results[result]:,} {words}" for result, words in _REMOVED.items() if results[result])
    removed = counted(sum(results[result] for result in _REMOVED), "expired flow")
    terminal.say(f"Removed {removed}: {details}." if details else f"Removed {removed}.")
    if kept := results[Fate.KEPT]:
        terminal.say(f"Kept {kept:,} that this code cannot load. --force removes them without unwinding.")
    if held := results[Fate.HELD]:
        terminal.say(f"Kept {held:,} that could not be unwound or released. `effectful list` says why.")
    return Exit.STRANDED if kept or held or results[Fate.FAILED] else Exit.OK
