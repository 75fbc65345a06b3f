"""`check`."""

import argparse
import functools
import pkgutil
from collections import Counter
from collections.abc import Hashable, Iterator
from typing import Any, Generic, TypeVar

from effectful._compiler.checking import compile_problems
from effectful._serialization.edits.skipping import Skipped
from effectful.web._runs import Obstacle, survey, tried

from ._discovery import StoredRun
from ._event_names import Renamed
from ._forecasts import Forecast, Outlook, forecast, needed
from ._loading import App
from ._terminal import Exit, Failure, Terminal, counted

K = TypeVar("K", bound=Hashable)

_GROUPS = 200  # a reason may quote a stored value, so there could be as many as there are runs
_EXAMPLES = 3


class _Tally(Generic[K]):
    """How many runs there are of each kind, and a few of their ids."""

    def __init__(self) -> None:
        self.counts: Counter[K] = Counter()
        self._examples: dict[K, list[str]] = {}

    def add(self, kind: K, stored: StoredRun) -> None:
        self.counts[kind] += 1
        if self.counts[kind] <= _EXAMPLES:
            self._examples.setdefault(kind, []).append(stored.id)

    def __iter__(self) -> Iterator[tuple[K, str, str]]:
        for kind, count in self.counts.most_common():
            yield (
                kind,
                counted(count, "flow"),
                f"  runs: {' '.join(self._examples[kind])}{' ...' * (count > _EXAMPLES)}",
            )


async def check(app: App, options: argparse.Namespace, terminal: Terminal) -> Exit:
    async def examine(stored: StoredRun) -> tuple[StoredRun, Forecast, set[str]]:
        ahead = Forecast(Outlook.OVER) if stored.expired else await forecast(stored, back=options.back)
        return stored, ahead, await needed(stored, retired) if retired else set()

    flows = [offer.flow for served in app.served for offer in served.settings.offers]
    retired = list(dict.fromkeys(each for name in options.retire for each in _stored_names(name, flows)))
    outlooks: Counter[Outlook] = Counter()
    stranded, carried = _Tally[tuple[str, str]](), _Tally[tuple[str, str]]()
    skipping, renaming, needing = _Tally[Skipped](), _Tally[Renamed](), _Tally[str]()
    for expired in (False, True) if retired else (False,):  # what has expired needs its code to be unwound
        async for stored, ahead, functions in survey(app.served, examine, expired=expired):
            terminal.progress()
            outlooks[ahead.outlook] += 1
            if ahead.reason:
                tally = stranded if ahead.outlook is Outlook.STRANDED else carried
                group = _where(stored), ahead.reason
                fits = group in tally.counts or len(tally.counts) < _GROUPS
                tally.add(group if fits else ("elsewhere", "other reasons"), stored)
            for step in ahead.skipped:
                skipping.add(step, stored)
            for event in ahead.renamed:
                renaming.add(event, stored)
            for function in functions:
                needing.add(function, stored)

    for tally, fate in (stranded, ""), (carried, " would carry on from the answers given"):
        for (where, why), count, examples in tally:
            for line in f"{count} {where}{fate}", f"  why:  {why}", examples:
                terminal.say(line)
    _warn_of(skipping, terminal)
    _warn_of_names(renaming, terminal)
    problems = compile_problems(flows)
    for problem in problems:
        terminal.say(f"{problem.function} cannot be resumed at {problem.filename}, line {problem.line}")
        terminal.say(f"  why:  {problem.reason}")
    for function, count, examples in needing:
        terminal.say(f"Keep {function}: it is needed by {count}")
        terminal.say(examples)
    for function in retired:
        if function not in needing.counts:
            terminal.say(f"No stored flow needs {function}, so it can go.")
    if carried.counts:
        terminal.say(f"{outlooks[Outlook.RESUMES]:,} would resume, and {outlooks[Outlook.CARRIES_ON]:,} carry on.")
    waiting = counted(outlooks.total() - outlooks[Outlook.OVER], "waiting flow")
    terminal.say(f"This code would strand {outlooks[Outlook.STRANDED]:,} of {waiting}.")
    doubtful = carried.counts or skipping.counts or renaming.counts
    failed = stranded.counts or problems or needing.counts or (options.strict and doubtful)
    return Exit.STRANDED if failed else Exit.OK


def _where(stored: StoredRun) -> str:
    status = stored.summary
    return f"in {status.route} at {status.place or 'its end'}" if status else "somewhere"


def _warn_of(skipping: _Tally[Skipped], terminal: Terminal) -> None:
    for step, count, examples in skipping:
        what = "would skip a new step" if step.certain else "may skip a new or changed step"
        terminal.say(f"Warning: {count} {what} of {step.function}, at {step.filename}, line {step.line}")
        terminal.say(f"  step: {step.text}")
        terminal.say(examples)
    if skipping.counts:
        terminal.say("If every flow must take such a step, raise the function's version, as in @resumable(version=2).")


def _warn_of_names(renaming: _Tally[Renamed], terminal: Terminal) -> None:
    for event, count, examples in renaming:
        terminal.say(f"Warning: {count} would go on waiting for an event that has been renamed, at {event.place}")
        terminal.say(f"  was:  {event.was}")
        terminal.say(f"  now:  {event.now}")
        terminal.say(examples)
    if renaming.counts:
        terminal.say("A run waits for the name that it was stored with. Send the old name too, until those have ended.")


def _stored_names(name: str, flows: list[Any]) -> list[str]:
    """No run has a misspelt name, so that is refused. One that was merely imported goes with the function's own."""
    function = tried(functools.partial(pkgutil.resolve_name, name)) if ":" in name else None
    if isinstance(function, Obstacle) or not hasattr(function, "__qualname__"):
        raise Failure(Exit.BAD_APP, f"--retire takes one of the app's functions, as module:function, not {name!r}.")
    module, qualname = getattr(function, "__module__", ""), getattr(function, "__qualname__", "")
    if name == f"{module}:{qualname}" and any(getattr(flow, "func", flow) is function for flow in flows):
        raise Failure(Exit.BAD_APP, f"{name} cannot be retired, because a route still starts it.")
    return [name, f"{module}:{qualname}"] if name.endswith(f":{qualname}") else [name]
