"""`retry`, `cancel` and `sweep`: the commands that run the app's flows, and change the store."""

import argparse
import contextlib
import math
from collections import Counter
from collections.abc import Iterator

from effectful.web._runs import UNREADABLE, Busy, Fate, Obstacle, Summary, find, survey

from ._describing import describe
from ._discovery import StoredRun, has_route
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
    if obstacle := _foreign(stored) or ("it has expired, so no step of it can be stored" if stored.expired else None):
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

    def veto(status: Summary) -> None:
        if status.paying and options.key != status.paying:
            raise Failure(
                Exit.STRANDED,
                f"run {stored.id} has committed and not finished, so its visitor may have paid. Look up the "
                f"idempotency key {status.paying}, and serve or refund them. Then cancel it with "
                f"--key {status.paying}",
            )

    newest = await stored.continuation()
    obstacle = _foreign(stored) or (newest.reason if isinstance(newest, Obstacle) else None)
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


def _foreign(stored: StoredRun) -> str | None:
    """Why this app cannot do any work for the run."""
    if stored.summary is None:
        return UNREADABLE.reason
    return (
        None
        if stored.served.offer(stored.summary) or not stored.summary.home or not has_route(stored.summary)
        else "its route is gone"
    )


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
