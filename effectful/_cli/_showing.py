"""`list`, `show` and `history`."""

import argparse
import contextlib
import linecache
import re
from collections.abc import AsyncGenerator, Awaitable, Callable

from effectful import Continuation
from effectful.web._http.starting import names_of
from effectful.web._runs import UNREADABLE, Obstacle, Query, button_in_code, find, release_name, survey, tried

from ..web._secrecy import masked
from ._describing import STUCK, describe, moment
from ._discovery import StoredRun
from ._forecasts import Outlook, forecast
from ._loading import App
from ._terminal import Exit, Failure, Terminal, counted

_Row = Callable[[StoredRun], Awaitable[str | None]]

_LONGEST_VALUE = 2000
_ROW = "{:<22}  {:<10}  {:>5}  {:<20}  {:<16}  {}"


async def list_runs(app: App, options: argparse.Namespace, terminal: Terminal) -> Exit:
    wanted = STUCK if options.stuck else options.state

    async def row(stored: StoredRun) -> str | None:
        status, (state, waits, troubles) = stored.summary, await describe(stored, values=options.values)
        if state != wanted if wanted else state == "finished" and not (options.all or options.key is not None):
            return None
        if status is None:
            return _ROW.format(stored.id, state, "", "", "", "")
        where = f"{status.place}  {'; '.join([*waits, *troubles])}".strip()
        return _ROW.format(stored.id, state, status.pages, moment(status.updated), status.route, where)

    filtered = any(each is not None for each in (options.user, options.flow, options.key, options.state))
    heading: str | None = _ROW.format("RUN", "STATE", "PAGES", "LAST STEP", "FLOW", "WAITS AT, AND FOR WHAT")
    rows = _labelled(app, options, row) if filtered else _scanned(app, options, row)
    async with contextlib.aclosing(rows):
        async for line in rows:
            if line is not None:
                if heading:
                    terminal.say(heading)
                    heading = None
                terminal.say(line.rstrip())
    if heading and filtered:
        terminal.note("No run fits. Those that an earlier release has stored are found after `effectful upgrade`.")
    elif heading:
        terminal.note(f"No flow is {'stored' if options.all else STUCK if options.stuck else 'waiting'}.")
    return Exit.STRANDED if wanted == STUCK and not heading else Exit.OK


async def _scanned(app: App, options: argparse.Namespace, row: _Row) -> AsyncGenerator[str | None, None]:
    """This also meets the runs that have no labels, or that cannot be read."""
    for expired in (False, True) if options.all or options.stuck else (False,):
        async with contextlib.aclosing(survey(app.served, row, expired=expired)) as rows:
            async for line in rows:
                yield line


async def _labelled(app: App, options: argparse.Namespace, row: _Row) -> AsyncGenerator[str | None, None]:
    state = STUCK if options.stuck else options.state
    state = None if state == "overdue" else state  # only `describe` looks for an event that no worker has seen to
    for served in app.served:
        names = None if options.flow is None else names_of(served.settings, options.flow)
        query = Query(options.user, names, options.key, state=state, past=options.all)
        async with contextlib.aclosing(served.engine.find(query)) as runs:
            async for run in runs:
                if (stored := await find(app.served, run.id)) and stored.served is served:
                    yield await row(stored)


async def history(app: App, options: argparse.Namespace, terminal: Terminal) -> Exit:
    stored = await named_run(app, options)
    if stored.summary is None:
        raise Failure(Exit.STRANDED, f"run {stored.id} has no history to show, since {UNREADABLE.reason}.")
    happenings = await stored.served.engine.history(stored.id)
    for each in happenings:
        detail = each.detail
        if not options.values and each.kind == "failure":
            detail = detail.partition(":")[0]
        elif not options.values and each.kind == "button":
            detail = button_in_code(detail, each.place) or ""
        times = f"({each.times:,} times)" if each.times > 1 else ""
        terminal.say("  ".join(filter(None, [moment(each.at), f"{each.kind:<8}", each.place, detail, times])).rstrip())
    if not happenings:
        terminal.note(f"Run {stored.id} has no history yet. An earlier release kept none.")
    return Exit.OK


async def named_run(app: App, options: argparse.Namespace) -> StoredRun:
    if re.fullmatch(r"[\w-]{1,64}", options.run, re.ASCII) and (stored := await find(app.served, options.run)):
        return stored
    raise Failure(Exit.NO_RUN, f"there is no run {options.run!r}. `effectful list {options.app}` gives their ids.")


async def show(app: App, options: argparse.Namespace, terminal: Terminal) -> Exit:
    stored = await named_run(app, options)
    state, waits, troubles = await describe(stored, values=options.values)
    terminal.say(f"run       {stored.id}, {state}")
    if status := stored.summary:
        terminal.say(f"flow      {status.route}")
        terminal.say(f"stored    {counted(status.pages, 'page')}, {counted(status.size, 'byte')}")
        terminal.say(f"last step {moment(status.updated)}")
        if status.expires:
            terminal.say(f"expires   {moment(status.expires)}")
        if status.parent:
            terminal.say(f"parent    {status.parent}")
        if status.place:
            terminal.say(f"waits at  {status.place}")
        if waits:
            terminal.say(f"with      {'; '.join(waits)}")
        for sealed in stored.releases():
            release = loaded if isinstance(loaded := stored.load(sealed), Obstacle) else loaded[0]
            shown = (
                "?" if isinstance(release, Obstacle) else _repr(release) if options.values else release_name(release)
            )
            terminal.say(f"hold      to be released by {shown}")
        for trouble in troubles:
            terminal.say(f"trouble   {trouble}")
        if status.paying and options.values:
            terminal.say(f"key       {status.paying}")
    ahead = await forecast(stored)
    if ahead.outlook in (Outlook.STRANDED, Outlook.CARRIES_ON):
        terminal.say(f"{'stranded' if ahead.outlook is Outlook.STRANDED else 'carry on'}  {ahead.reason}")
    for event in ahead.renamed:
        terminal.say(f"renamed   it waits for {event.was}, and the code now for {event.now}")
    if isinstance(newest := await stored.continuation(), Continuation):
        _show_stack(newest, terminal, values=options.values)
    return Exit.STRANDED if ahead.outlook is Outlook.STRANDED else Exit.OK


def _show_stack(k: Continuation, terminal: Terminal, *, values: bool) -> None:
    def entry(name: str, value: object) -> str:
        return f"{name} = {_repr(value, name)}" if values else name

    terminal.say("stack, outermost first")
    for frame in k.frames:
        if not frame.module.startswith("effectful."):
            source = linecache.getline(frame.filename, frame.line).strip()
            terminal.say(f"  {frame.module}:{frame.function}:{frame.line}  {source}")
            for name, value in frame.variables.items():
                terminal.say(f"    {entry(name, value)}")
    bindings = [(name, value) for name, value in k.bindings if not name.startswith("effectful.")]
    terminal.say("bindings, outermost first" if bindings else "no bindings")
    for name, value in bindings:
        terminal.say(f"  {entry(name, value)}")


def _repr(value: object, name: str = "") -> str:
    text = tried(lambda: repr(value))
    if isinstance(text, Obstacle):
        return f"<a {type(value).__name__}, whose repr() raised>"
    text = masked(name, text)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}... ({len(text):,} characters)"
