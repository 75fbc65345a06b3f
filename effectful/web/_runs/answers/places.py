"""Where in the flow a page is, in terms that are the same on every branch: which calls, and which turn of each loop.

A loop's iterator says which turn it is. Where it does not, or there is none, a turn ends when a page is no further
down the loop's body than the one before it. A statement is known by its text and not by its line, so that most deploys
leave the keys as they were.
"""

import functools
import hashlib
import linecache
from typing import Any, NamedTuple

from effectful import Continuation


class Site(NamedTuple):
    name: str
    order: tuple[int, ...]
    """For each call, which `await` of its function this is."""
    loops: tuple[tuple[str, int | None], ...]
    """Outermost first, each with its turn if its iterator tells."""
    place: str
    """For operators: `module:function:line`."""


class Turns(NamedTuple):
    site: str = ""
    order: tuple[int, ...] = ()
    loops: tuple[tuple[str, int], ...] = ()
    repeat: int = 0
    """For a page that comes again though no loop has turned."""
    counted: tuple[str, ...] = ()
    """The loops whose turns are counted by their pages."""


def site_of(k: Continuation) -> Site:
    name, order, loops, place = "", [], [], ""
    for frame in k.frames:
        if not frame.module.startswith("effectful."):
            for depth, (line, turn) in enumerate(frame.loops):
                loops.append((_name(f"{name} {depth}", frame.filename, line), turn))
            in_function, in_line = frame.rank
            name = _name(name + "+" * in_line, frame.filename, frame.line)
            order.append(in_function)
            place = f"{frame.module}:{frame.function}:{frame.line}"
    return Site(name, tuple(order), tuple(loops), place)


def advance(before: tuple[Any, ...], site: Site) -> tuple[tuple[Any, ...], str]:
    """From the turns of the page before: those of a page at the site, and a name for that."""
    last = Turns(*before)
    earlier = dict(last.loops)
    # A set's iterator tells nothing, and the list's that it is stored as starts in the middle.
    told = {loop: turn for loop, turn in site.loops if turn is not None and loop not in last.counted}
    turns = {loop: told.get(loop, 0) for loop, _ in site.loops}
    went_back, innermost = site.name == last.site or site.order <= last.order, None
    for loop in turns:
        if loop not in earlier:
            break
        if loop not in told:
            turns[innermost := loop] = earlier[loop]
        elif told[loop] != earlier[loop]:  # so those inside it begin anew
            went_back = told[loop] < earlier[loop]
            break
    if went_back and innermost:
        turns[innermost] += 1
    repeat = last.repeat + 1 if site.name == last.site and turns == earlier else 0
    counted = tuple([loop for loop in turns if loop not in told])
    return (site.name, site.order, tuple(turns.items()), repeat, counted), f"{site.name} {[*turns.items()]} {repeat}"


def digest(text: str) -> str:
    return hashlib.blake2b(text.encode(errors="replace"), digest_size=8).hexdigest()


@functools.lru_cache(maxsize=4096)
def _name(within: str, filename: str, line: int) -> str:
    """By the line's text, and how many like it come before."""
    *before, own = [each.strip() for each in linecache.getlines(filename)[:line]] or [str(line)]
    return digest(f"{within} {own} {before.count(own)}")
