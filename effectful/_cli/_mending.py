"""`retry`, `cancel` and `sweep`: the commands that run the app's flows, and change the store."""

import argparse
import contextlib
import math
from collections import Counter
from collections.abc import Iterator

from effectful.web._runs.background import operating
from effectful.web._runs.background.ending import Fate
from effectful.web._runs.background.inspection import UNREADABLE, Obstacle, Stored, find, survey
from effectful.web._runs.background.sweeping import remove, remove_aside
from effectful.web._runs.errors import Busy
from effectful.web._runs.storage import schedule
from effectful.web._runs.storage.ids import ASIDE
from effectful.web._runs.storage.records import Status

from ._loading import App
from ._showing import named_run
from ._standing import standing_of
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
    run, engine = stored.run, stored.served.engine
    if obstacle := _foreign(stored) or ("it has expired, so no step of it can be stored" if stored.expired else None):
        terminal.say(f"Run {run.id} cannot be tried again: {obstacle}.")
        return Exit.STRANDED
    version = run.version
    with _patiently():
        fate = await operating.retry(engine, run)
    if (after := await find([stored.served], run.id)) is None:
        terminal.say(f"Run {run.id} {_CANCELLED.get(fate, _CANCELLED[Fate.FINISHED])}.")
        return Exit.STRANDED if fate is Fate.FAILED else Exit.OK
    state, _, troubles = await standing_of(after, values=False)
    if after.run.version == version and not troubles:
        terminal.say(f"Run {run.id} has nothing to try again.")
    else:
        terminal.say(f"Run {run.id} is {state}{': ' * bool(troubles)}{'; '.join(troubles)}.")
    return Exit.STRANDED if schedule.failures(after.run.status) or after.run.status.pending else Exit.OK


async def cancel(app: App, options: argparse.Namespace, terminal: Terminal) -> Exit:
    stored = await named_run(app, options)
    run = stored.run

    def veto(status: Status) -> None:
        if status.paying and options.key != status.paying:
            raise Failure(
                Exit.STRANDED,
                f"run {run.id} has committed and not finished, so its visitor may have paid. Look up the idempotency "
                f"key {status.paying}, and serve or refund them. Then cancel it with --key {status.paying}",
            )

    newest = await stored.newest()
    obstacle = _foreign(stored) or (newest.reason if isinstance(newest, Obstacle) else None)
    if obstacle and not options.force:
        terminal.say(f"Run {run.id} cannot be unwound: {obstacle}. --force removes it all the same.")
        return Exit.STRANDED
    if stored.status is None:
        await run.delete()
        fate: Fate | None = Fate.DROPPED
    else:
        with _patiently():
            fate = await operating.cancel(stored.served.engine, run.id, force=options.force, veto=veto)
    if fate is Fate.HELD:
        terminal.say(f"Run {run.id} has ended, and is kept until its holds are released. --force gives up on them.")
    else:
        terminal.say(f"Run {run.id} {_CANCELLED[fate] if fate else 'has finished, so there is nothing to cancel'}.")
    return Exit.STRANDED if fate in (Fate.HELD, Fate.FAILED) else Exit.OK


def _foreign(stored: Stored) -> str | None:
    """Why this app cannot do any work for the run."""
    if stored.status is None:
        return UNREADABLE.reason
    return None if stored.served.engine.host.serves(stored.status) else "its route is gone"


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
        app.served, lambda stored: remove(stored.served.engine, stored.run.id, grace), expired=True, at_once=1
    ):
        terminal.progress()
        results[result] += 1
    for served in app.served:  # a run that waits or holds something expires by its alarm
        async with contextlib.aclosing(served.engine.vault.store.scan(expired=True)) as expired:
            async for each in expired:
                if each.startswith(ASIDE):
                    results[await remove_aside(served.engine, each)] += 1
    details = ", ".join(f"{results[result]:,} {words}" for result, words in _REMOVED.items() if results[result])
    removed = counted(sum(results[result] for result in _REMOVED), "expired flow")
    terminal.say(f"Removed {removed}: {details}." if details else f"Removed {removed}.")
    if kept := results[Fate.KEPT]:
        terminal.say(f"Kept {kept:,} that this code cannot load. --force removes them without unwinding.")
    if held := results[Fate.HELD]:
        terminal.say(f"Kept {held:,} that could not be unwound or released. `effectful list` says why.")
    return Exit.STRANDED if kept or held or results[Fate.FAILED] else Exit.OK
