"""`check`, `list`, `show` and `sweep`."""

import argparse
import contextlib
import linecache
import math
import re
from collections import Counter
from datetime import UTC, datetime

from effectful import Continuation
from effectful.stores import StoreUnavailable
from effectful.web._runs.background.ending import Fate
from effectful.web._runs.background.inspection import Obstacle, Stored, find, survey
from effectful.web._runs.background.sweeping import remove

from ._loading import App, loaded
from ._terminal import Exit, Failure, Terminal, counted

_GROUPS = 200  # a reason may quote a stored value, so there could be as many as there are runs
_EXAMPLES = 3
_LONGEST_VALUE = 2000
_NOT_STARTED = "The app's lifespan was not run, so any resource that it registers with by_name() is missing."
_ROW = "{:<22}  {:<10}  {:>5}  {:<20}  {:<16}  {}"
_SWEPT = {
    Fate.FINISHED: "had finished",
    Fate.UNWOUND: "unwound",
    Fate.FAILED: "failed while unwinding",
    Fate.DROPPED: "could not be loaded to be unwound",
}


async def run(options: argparse.Namespace, terminal: Terminal) -> Exit:
    command = {"check": _check, "list": _list, "show": _show, "sweep": _sweep}[options.command]
    try:
        async with loaded(options, terminal) as app:
            status = await command(app, options, terminal)
    except StoreUnavailable as error:
        raise Failure(Exit.NO_STORE, str(error)) from None
    if status is Exit.STRANDED and not app.started:
        terminal.note(_NOT_STARTED)
    return status


async def _check(app: App, options: argparse.Namespace, terminal: Terminal) -> Exit:
    async def examine(stored: Stored) -> tuple[Stored, bool, str | None]:
        newest = await stored.newest()
        if isinstance(newest, Obstacle):
            return stored, True, newest.reason
        if newest is not None and options.back and (behind := await stored.obstacle_behind()):
            return stored, True, f"on going back, {behind.reason}"
        return stored, newest is not None, None

    waiting = 0
    counts: Counter[tuple[str, str]] = Counter()
    examples: dict[tuple[str, str], list[str]] = {}
    async for stored, waits, reason in survey(app.served, examine, expired=False):
        terminal.progress()
        waiting += waits
        if reason is not None:
            group = (f"in {stored.status.route} at {stored.status.place}" if stored.status else "somewhere", reason)
            if group not in counts and len(counts) >= _GROUPS:
                group = ("elsewhere", "other reasons")
            counts[group] += 1
            if counts[group] <= _EXAMPLES:
                examples.setdefault(group, []).append(stored.run.id)
    for (where, why), count in counts.most_common():
        terminal.say(f"{counted(count, 'flow')} {where}")
        terminal.say(f"  why:  {why}")
        terminal.say(f"  runs: {' '.join(examples[where, why])}{' ...' * (count > _EXAMPLES)}")
    terminal.say(f"This code would strand {counts.total():,} of {counted(waiting, 'waiting flow')}.")
    return Exit.STRANDED if counts else Exit.OK


async def _list(app: App, options: argparse.Namespace, terminal: Terminal) -> Exit:
    async def row(stored: Stored) -> str | None:
        status, state = stored.status, _state(stored)
        if status is None:
            return _ROW.format(stored.run.id, state, "", "", "", "")
        if state == "finished" and not options.all:
            return None
        return _ROW.format(stored.run.id, state, status.pages, _time(status.updated), status.route, status.place)

    heading: str | None = _ROW.format("RUN", "STATE", "PAGES", "LAST STEP", "FLOW", "WAITS AT")
    for expired in (False, True) if options.all else (False,):
        async with contextlib.aclosing(survey(app.served, row, expired=expired)) as rows:
            async for line in rows:
                if line is not None:
                    if heading:
                        terminal.say(heading)
                        heading = None
                    terminal.say(line.rstrip())
    if heading:
        terminal.note("No flow is stored." if options.all else "No flow is waiting.")
    return Exit.OK


async def _show(app: App, options: argparse.Namespace, terminal: Terminal) -> Exit:
    stored = None
    if re.fullmatch(r"[\w-]{1,64}", options.run, re.ASCII):
        stored = await find(app.served, options.run, expired=False) or await find(app.served, options.run, expired=True)
    if stored is None:
        raise Failure(Exit.NO_RUN, f"there is no run {options.run!r}. `effectful list {options.app}` gives their ids.")
    terminal.say(f"run       {stored.run.id}, {_state(stored)}")
    if status := stored.status:
        terminal.say(f"flow      {status.route}")
        terminal.say(f"stored    {counted(status.pages, 'page')}, {counted(status.size, 'byte')}")
        terminal.say(f"last step {_time(status.updated)}")
        if status.place:
            terminal.say(f"waits at  {status.place}")
        if status.pending and options.values:
            terminal.say(f"key       {status.pending[1]}")
    newest = await stored.newest()
    if isinstance(newest, Obstacle):
        terminal.say(f"stranded  {newest.reason}")
        return Exit.STRANDED
    if newest is not None:
        _describe(newest, terminal, values=options.values)
    return Exit.OK


def _describe(k: Continuation, terminal: Terminal, *, values: bool) -> None:
    def entry(name: str, value: object) -> str:
        return f"{name} = {_repr(value)}" if values else name

    terminal.say("stack, outermost first")
    for frame in k.frames:
        if not frame.module.startswith("effectful."):
            source = linecache.getline(frame.filename, frame.line).strip()
            terminal.say(f"  {frame.module}:{frame.function}:{frame.line}  {source}")
            for name, value in frame.variables.items():
                terminal.say(f"    {entry(name, value)}")
    terminal.say("bindings, outermost first" if k.bindings else "no bindings")
    for name, value in k.bindings:
        terminal.say(f"  {entry(name, value)}")


async def _sweep(app: App, options: argparse.Namespace, terminal: Terminal) -> Exit:
    # Without the lifespan a run that cannot be loaded proves nothing, so its time of grace does not even start.
    grace = 0 if options.force else None if app.started else math.inf
    results: Counter[Fate] = Counter()
    async for result in survey(
        app.served, lambda stored: remove(stored.served.engine, stored.run.id, grace), expired=True, at_once=1
    ):
        terminal.progress()
        results[result] += 1
    details = ", ".join(f"{results[result]:,} {words}" for result, words in _SWEPT.items() if results[result])
    removed = counted(sum(results[result] for result in _SWEPT), "expired flow")
    terminal.say(f"Removed {removed}: {details}." if details else f"Removed {removed}.")
    if kept := results[Fate.KEPT]:
        terminal.say(f"Kept {kept:,} that this code cannot load. --force removes them without unwinding.")
    return Exit.STRANDED if kept or results[Fate.FAILED] else Exit.OK


def _state(stored: Stored) -> str:
    status = stored.status
    if status is None:
        return "unreadable"
    if stored.expired:
        return "expired"
    return "committed" if status.pending else "finished" if status.finished and not status.place else "waiting"


def _time(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"


def _repr(value: object) -> str:
    try:
        text = repr(value)
    except Exception as error:
        return f"<a {type(value).__name__}, whose repr() raised {type(error).__name__}>"
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}... ({len(text):,} characters)"
