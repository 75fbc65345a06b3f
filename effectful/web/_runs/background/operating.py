"""What an app or an operator does to runs from outside: start, list, retry and cancel them."""

import contextlib
from collections.abc import Callable, Mapping

from effectful import InvalidContinuation

from .. import answering
from ..engine import Caller, Engine
from ..errors import Superseded
from ..steps.claims import Patience
from ..storage import schedule, users
from ..storage.ids import RUN, new_run_id
from ..storage.records import OUTCOME, Status
from ..storage.run import Run
from .attending import attend
from .ending import CANCELLED, Fate, end

_SETTLED = 3600.0  # seconds after which a run that is listed but not stored is not going to be


async def start(engine: Engine, caller: Caller, route: str, arguments: Mapping[str, object], key: str | None) -> Run:
    """With a key there is one run, however often this is called while that is stored."""
    vault = engine.vault
    ids = [new_run_id()] if key is None else [each[:22] for each in vault.disguises("", f"{route} {key}")]
    patience = Patience(vault.limits.wait)
    while True:
        for run_id in sorted(ids):
            if key is not None and await (run := Run(vault, run_id)).find() is not None:
                break
        else:
            run = Run(vault, min(ids))
            answering.prepare(run, caller, route, arguments)
        if run.status.newest or run.status.ending:
            return run
        with contextlib.suppress(Superseded):
            if run.lapsed:  # an earlier start failed before its first page
                await end(engine, run, CANCELLED, drop=True)
                continue
            if key is not None:
                await run.exist()
            if await answering.start(engine, run, caller, arguments, key and OUTCOME):
                await engine.host.afterwards(caller)
                return run
        await patience.wait()


async def runs_of(engine: Engine, user: str) -> list[Run]:
    """The user's unfinished runs, the one with the latest step first."""
    vault, found = engine.vault, []
    for run_id, (version, listed) in (await users.runs_of(vault, user)).items():
        run = Run(vault, run_id)
        with contextlib.suppress(InvalidContinuation):
            status = run.status if await run.find() is not None else None
            if status and user in status.listed:
                over = run.lapsed or schedule.is_over(status, vault.background, vault.now())
                if status.newest and not over:
                    found.append(run)
            elif listed + _SETTLED < vault.now():
                await users.delist(vault, user, run_id, version + 1)
    return sorted(found, key=lambda run: -run.status.updated)


async def cancel(
    engine: Engine, run_id: str, *, force: bool = False, veto: Callable[[Status], None] = lambda status: None
) -> Fate | None:
    """None if there is no such run, or if it has finished.

    A step that is under way is waited for, and may commit. So before each attempt `veto` may raise at the status.
    """
    run, patience = Run(engine.vault, run_id), Patience(engine.vault.limits.wait)
    while RUN.fullmatch(run_id) and await run.find() is not None:
        if run.status.finished and not run.status.holds:
            break
        veto(run.status)
        with contextlib.suppress(Superseded):
            if (fate := await end(engine, run, CANCELLED, drop=True, force=force)) is not Fate.TAKEN:
                return fate
        await patience.wait()
    return None


async def retry(engine: Engine, run: Run) -> Fate:
    """One more attempt at whatever the run owes, now. If that fails, the run is as stuck as it was."""
    patience = Patience(engine.vault.limits.wait)
    while await run.find() is not None:
        if (fate := await attend(engine, run, insist=True)) is not Fate.TAKEN:
            return fate
        await patience.wait()
    return Fate.FINISHED
