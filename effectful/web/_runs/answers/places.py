"""Where in the flow a page is, in terms that are the same on every branch: which calls, and which turn of each loop.

A turn ends when a page is no further down the loop's body than the one before it. A statement is known by its text
and not by its line, so that most deploys leave the keys as they were.
"""

import ast
import functools
import hashlib
import linecache
from typing import Any, NamedTuple

from effectful import Continuation

_LOOPS = (ast.For, ast.AsyncFor, ast.While, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


class Site(NamedTuple):
    name: str
    lines: tuple[int, ...]
    loops: tuple[str, ...]
    """Outermost first."""
    place: str
    """For operators: `module:function:line`."""


class Turns(NamedTuple):
    site: str = ""
    lines: tuple[int, ...] = ()
    loops: tuple[tuple[str, int], ...] = ()
    repeat: int = 0
    """For several pages of one statement, outside any loop."""


def site_of(k: Continuation) -> Site:
    return _site(tuple([(each.module, each.filename, each.function, each.line) for each in k.frames]))


def advance(before: tuple[Any, ...], site: Site) -> tuple[tuple[Any, ...], str]:
    """From the turns of the page before: those of a page at the site, and a name for that."""
    last = Turns(*before)
    earlier = dict(last.loops)
    turns = {loop: earlier.get(loop, 0) for loop in site.loops}
    shared = [loop for loop in site.loops if loop in earlier]
    if shared and site.lines <= last.lines:
        turns[shared[-1]] += 1
    repeat = last.repeat + 1 if site.name == last.site and not shared else 0
    return (site.name, site.lines, tuple(turns.items()), repeat), f"{site.name} {[*turns.values()]} {repeat}"


def digest(text: str) -> str:
    return hashlib.blake2b(text.encode(errors="replace"), digest_size=8).hexdigest()


@functools.lru_cache(maxsize=1024)
def _site(frames: tuple[tuple[str, str, str, int], ...]) -> Site:
    name, lines, loops, place = "", [], list[str](), ""
    for module, filename, function, line in frames:
        if not module.startswith("effectful."):
            around = [start for start, end in _loops(filename) if start <= line <= end]
            loops += [digest(f"{name} {depth} {_statement(filename, start)}") for depth, start in enumerate(around)]
            name = digest(f"{name} {_statement(filename, line)}")
            lines.append(line)
            place = f"{module}:{function}:{line}"
    return Site(name, tuple(lines), tuple(loops), place)


def _statement(filename: str, line: int) -> str:
    """The line's text, and how many like it come before."""
    *before, own = [each.strip() for each in linecache.getlines(filename)[:line]] or [str(line)]
    return f"{own} {before.count(own)}"


@functools.lru_cache(maxsize=256)
def _loops(filename: str) -> list[tuple[int, int]]:
    """The first and last line of each, outer ones first."""
    try:
        tree = ast.parse("".join(linecache.getlines(filename)))
    except SyntaxError:  # the file has been replaced under the process
        return []
    return [(node.lineno, node.end_lineno or node.lineno) for node in ast.walk(tree) if isinstance(node, _LOOPS)]
