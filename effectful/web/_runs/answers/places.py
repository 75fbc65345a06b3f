"""What a page is about, in terms that are the same on every branch: its section, its calls, and each loop's item.

Calls and loops outside the innermost section do not count. A turn of a loop is known by its item. Where that cannot be
had it is known by its position, which means the same on two branches only if the loop's inputs are the same.

A loop's iterator says when a turn ends. Where it does not, or there is none, a turn ends when the item changes, or a
page is no further down the loop's body than the one before it. A statement is known by its text and not by its line,
so that most deploys leave the keys as they were.
"""

import functools
import linecache
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from effectful import Continuation

from ..callers import Dependencies
from ..storage.ids import random_text
from ..storage.records import Page
from .fingerprints import digest, fingerprint, fingerprint_of_lists
from .sections import SectionBlock, sections_in


class Turn(NamedTuple):
    """Where one loop is. It is stored with each page, by position."""

    loop: str
    number: int
    counted: bool
    """Its iterator does not tell the number."""
    inputs: str
    """A digest of the values that the loop began with."""
    item: str | None = None
    """A digest, or empty if there is only the number. None until it has been looked for."""
    sure: bool = False
    """The loop itself gave the item. Otherwise that is a guess from what the turn reads."""
    seen: bytes = b""
    """The items so far, this one included."""

    @property
    def occurrence(self) -> int:
        return self.seen.count(self.seen[-_SEEN:]) - 1 if self.item else 0


class Turns(NamedTuple):
    site: str = ""
    order: tuple[int, ...] = ()
    loops: tuple[tuple[Any, ...], ...] = ()
    repeat: int = 0
    """For a page that comes again though no loop has turned."""


class Spot(NamedTuple):
    position: str
    turns: tuple[Any, ...]
    """The fields of a Turns, for the next page to go on from."""
    place: str
    """For operators: `module:function:line`."""
    statement: str
    """The calls that lead here, whatever the depth of a recursion."""
    loops: Sequence[Turn]
    """Those inside the innermost section."""
    sections: Sequence[tuple[str, str, str]]


class _Loop(NamedTuple):
    name: str
    section: str
    turn: Any
    """The compiler's view of it."""
    callers: Sequence[Any]
    """The frames that lead to its own."""


_SEEN = 5  # bytes of each item's digest
RELEASED = 5  # the length of Turns in format 2, whose loops have only numbers


def locate(k: Continuation, start: Page, dependencies: Dependencies) -> Spot:
    """`start` is what the page takes from the one before it, or else the page itself, if that is to be made again."""
    name = statement = place = section = ""
    order: list[int] = []
    loops: list[_Loop] = []
    callers: list[Any] = []
    recursions: dict[tuple[str, str], str] = {}
    for frame in k.frames:
        own, call, depth = not frame.module.startswith("effectful."), None, 0
        for block in frame._blocks():
            if isinstance(block, tuple):
                if isinstance(block.manager, SectionBlock):
                    name = statement = section = block.manager.id
                    call, callers, recursions = block.call, [], {}
            elif block.recursive and (frame.module, frame.function) in recursions:
                statement = recursions[frame.module, frame.function]
            elif own:
                if block.recursive:
                    recursions[frame.module, frame.function] = statement
                loops.append(_Loop(_name(f"{name} {depth}", frame.filename, block.line), section, block, [*callers]))
                depth += not block.recursive
        if own:
            in_function, in_line = frame.rank
            if call is None:
                shallow = statement == name
                name = _name(name + "+" * in_line, frame.filename, frame.line)
                statement = name if shallow else _name(statement + "+" * in_line, frame.filename, frame.line)
            else:
                name = statement = f"{name} {call}"
            order.append(in_function)
            callers.append(frame)
            place = f"{frame.module}:{frame.function}:{frame.line}"

    last, awaits, sections = _last(start.turns), tuple(order), sections_in(k.bindings)
    turns: Sequence[Turn] = ()
    if loops:
        went_back = not start.kind and (name == last.site or awaits <= last.order)
        turns = _advance(loops, last, went_back, start, (dependencies.values or {}).values())
    stored = tuple(map(tuple, turns))
    if start.kind:
        repeat = last.repeat
    else:
        repeat = last.repeat + 1 if name == last.site and stored == last.loops and not start.entered else 0
    inside = _counting(loops, turns, section) if loops else ()
    labels = [(turn.loop, turn.item or turn.number, turn.occurrence) for turn in inside]
    position = f"{name} {labels} {repeat}{sections[-1][0] if sections else ''}"
    return Spot(position, (name, awaits, stored, repeat), place, statement, inside, sections)


def _counting(loops: list[_Loop], turns: Sequence[Turn], section: str) -> tuple[Turn, ...]:
    """Those inside the section. A generator that asks may know its item better than its caller."""
    knows = turns[-1].sure
    pairs = zip(loops, turns, strict=True)
    return tuple([turn for loop, turn in pairs if loop.section == section and not (knows and loop.turn.is_fetching)])


def _last(turns: tuple[Any, ...]) -> Turns:
    if len(turns) != RELEASED:
        return Turns(*turns)
    site, order, numbers, repeat, counted = turns
    return Turns(site, order, tuple(Turn(loop, number, loop in counted, "") for loop, number in numbers), repeat)


def _advance(loops: list[_Loop], last: Turns, went_back: bool, start: Page, lent: Iterable[object]) -> list[Turn]:
    earlier = {fields[0]: fields for fields in last.loops}
    turns: list[Turn] = []
    counted: int | None = None  # the depth of the innermost loop whose turns are counted by their pages
    for loop in loops:
        if loop.name not in earlier or (loop.section in start.entered and not start.kind):
            break
        turn = Turn(*earlier[loop.name])
        if not start.kind and _has_turned(loop, turn, lent):  # so those inside it begin anew
            went_back = counted is not None and not turn.counted and (loop.turn.number or 0) < turn.number
            if not went_back:
                turns.append(_next(loop, turn, lent))
            break
        counted = len(turns) if turn.counted else counted
        turns.append(turn if turn.item is not None else _with_item(loop, turn, turn.number, lent))
    if went_back and counted is not None:
        turns[counted:] = [_next(loops[counted], turns[counted], lent)]
    for loop in loops[len(turns) :]:
        turns.append(_first(loop, lent))
    return turns


def _has_turned(loop: _Loop, turn: Turn, lent: Iterable[object]) -> bool:
    if not turn.counted and loop.turn.number is not None:
        return bool(loop.turn.number != turn.number)
    return bool(turn.item) and _with_item(loop, turn, turn.number, lent).item not in ("", turn.item)


def _first(loop: _Loop, lent: Iterable[object]) -> Turn:
    """A set's iterator tells nothing, and the list's that it is stored as starts in the middle. So it stays counted."""
    inputs = loop.turn.inputs()
    if inputs is not None:
        inputs = fingerprint_of_lists([*inputs, *(each for frame in loop.callers for each in frame._inputs())], lent)
    number = loop.turn.number
    return _with_item(loop, Turn(loop.name, 0, number is None, inputs or random_text(9)), number or 0, lent)


def _next(loop: _Loop, turn: Turn, lent: Iterable[object]) -> Turn:
    told = not turn.counted and loop.turn.number is not None
    return _with_item(loop, turn, loop.turn.number if told else turn.number + 1, lent)


def _with_item(loop: _Loop, turn: Turn, number: int, lent: Iterable[object]) -> Turn:
    """This is done at a turn's first page, since the flow may then write answers into the item."""
    given = loop.turn.item()
    values = given or loop.turn.clues()
    if not values or (item := fingerprint(values, lent)) is None:
        return Turn(turn.loop, number, turn.counted, turn.inputs, "", False, turn.seen)
    return turn._replace(number=number, item=item, sure=bool(given), seen=turn.seen + bytes.fromhex(item)[:_SEEN])


@functools.lru_cache(maxsize=4096)
def _name(within: str, filename: str, line: int) -> str:
    """By the line's text, and how many like it come before."""
    *before, own = [each.strip() for each in linecache.getlines(filename)[:line]] or [str(line)]
    return digest(f"{within} {own} {before.count(own)}")
