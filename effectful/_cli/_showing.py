"""`list` and `show`."""

import argparse
import contextlib
import functools
import linecache
import re

from effectful import Continuation
from effectful.web._runs import Obstacle, find, survey, tried

from ..web._secrecy import masked
from ._describing import STUCK, describe, moment
from ._discovery import StoredRun
from ._forecasts import Outlook, forecast
from ._loading import App
from ._terminal import Exit, Failure, Terminal, counted

_LONGEST_VALUE = 2000
_ROW = "{:<22}  {:<10}  {:>5}  {:<20}  {:<16}  {}"


async def list_runs(app: App, options: argparse.Namespace, terminal: Terminal) -> Exit:
    async def row(stored: StoredRun) -> str | None:
        status, (state, waits, troubles) = stored.summary, await describe(stored, values=options.values)
        if state != STUCK if options.stuck else state == "finished" and not options.all:
            return None
        if status is None:
            return _ROW.format(stored.id, state, "", "", "", "")
        where = f"{status.place}  {'; '.join([*waits, *troubles])}".strip()
        return _ROW.format(stored.id, state, status.pages, moment(status.updated), status.route, where)

    heading: str | None = _ROW.format("RUN", "STATE", "PAGES", "LAST STEP", "FLOW", "WAITS AT, AND FOR WHAT")
    for expired in (False, True) if options.all or options.stuck else (False,):
        async with contextlib.aclosing(survey(app.served, row, expired=expired)) as rows:
            async for line in rows:
                if line is not None:
                    if heading:
                        terminal.say(heading)
                        heading = None
                    terminal.say(line.rstrip())
    if heading:
        terminal.note(f"No flow is {'stored' if options.all else STUCK if options.stuck else 'waiting'}.")
    return Exit.STRANDED if options.stuck and not heading else Exit.OK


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
        if status.place:
            terminal.say(f"waits at  {status.place}")
        if waits:
            terminal.say(f"with      {'; '.join(waits)}")
        for sealed in stored.releases():
            release = loaded if isinstance(loaded := stored.load(sealed), Obstacle) else loaded[0]
            shown = "?" if isinstance(release, Obstacle) else _repr(release) if options.values else _name(release)
            terminal.say(f"hold      to be released by {shown}")
        for trouble in troubles:
            terminal.say(f"trouble   {trouble}")
        if status.paying and options.values:
            terminal.say(f"key       {status.paying}")
    ahead = await forecast(stored)
    if ahead.outlook in (Outlook.STRANDED, Outlook.CARRIES_ON):
        terminal.say(f"{'stranded' if ahead.outlook is Outlook.STRANDED else 'carry on'}  {ahead.reason}")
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


def _name(function: object) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    return f"{getattr(function, '__qualname__', type(function).__name__)}()"


def _repr(value: object, name: str = "") -> str:
    text = tried(lambda: repr(value))
    if isinstance(text, Obstacle):
        return f"<a {type(value).__name__}, whose repr() raised>"
    text = masked(name, text)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}... ({len(text):,} characters)"
