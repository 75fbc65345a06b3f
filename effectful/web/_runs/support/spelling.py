"""A run's texts as its code spells them, for readers who must not see a visitor's data.

A title, an event's name or an error's message may have an answer in it. So none of them is ever passed on. What is
passed on is the string in the source that it fits, with a gap for each part that is filled in at run time.
"""

import ast
import errno
import functools
import os
import re
import sys
import tokenize
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TypeAlias

from ..machine import DIED

GAP = "…"

Template: TypeAlias = tuple[str, ...]
"""The fixed parts of a string. There is a gap between each two."""

_TITLE, _BUTTONS, _EVENT = "title=", "buttons=", "receive()"


def fits(template: Template, text: str) -> bool:
    if len(template) == 1:
        return text == template[0]
    first, *middle, last = template
    at, end = len(first), len(text) - len(last)
    for part in middle:
        if (at := text.find(part, at, end)) < 0:
            return False
        at += len(part)
    return at <= end and text.startswith(first) and text.endswith(last)


def title_in_code(title: str | None, place: str) -> str | None:
    return _best(title or "", _templates(_file_of(place))[_TITLE])


def button_in_code(label: str, place: str) -> str | None:
    return _best(label, _templates(_file_of(place))[_BUTTONS])


def event_in_code(name: str, place: str) -> str | None:
    return _best(name, _templates(_file_of(place))[_EVENT])


def error_in_code(error: str, place: str) -> str:
    """Its class, and its message if the system or a `raise` in the flow's package has worded that."""
    if error == DIED:
        return error
    kind, _, message = error.partition(": ")
    if not kind.isidentifier():
        return "An error"
    if (number := re.match(r"\[Errno (\d+)\]", message)) and int(number[1]) in errno.errorcode:
        return f"{kind}: {os.strerror(int(number[1]))}"
    files = [each for each in _files_beside(place) if kind in _source(each)]
    spelled = _best(message, (template for each in files for template in _templates(each)[kind]))
    return f"{kind}: {spelled}" if spelled else kind


def _best(text: str, templates: Iterable[Template]) -> str | None:
    fitting = [each for each in templates if any(map(str.strip, each)) and fits(each, text)]
    return GAP.join(max(fitting, key=lambda each: sum(map(len, each)))) if fitting else None


def _file_of(place: str) -> str:
    return getattr(sys.modules.get(place.partition(":")[0]), "__file__", None) or ""


def _files_beside(place: str) -> Iterator[str]:
    """Those of the package, or else of the folder."""
    package, folder = re.split(r"[.:]", place)[0], Path(_file_of(place)).parent
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if type(module) is type(sys) else None
        if file and (name.partition(".")[0] == package or ("." not in name and Path(file).parent == folder)):
            yield file


@functools.cache
def _source(file: str) -> str:
    try:
        with tokenize.open(file) as source:
            return source.read()
    except (OSError, SyntaxError, ValueError):
        return ""


@functools.cache
def _templates(file: str) -> Mapping[str, list[Template]]:
    """By what they are for. An exception's are under the name of its class."""
    found: defaultdict[str, list[Template]] = defaultdict(list)
    try:
        nodes = list(ast.walk(ast.parse(_source(file))))
    except (SyntaxError, ValueError):
        return found
    for node in nodes:
        match node:
            case ast.keyword(arg="title" | "buttons" as name, value=value):
                found[f"{name}="] += _strings(value)
            case ast.Raise(exc=ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), args=[message, *_])):
                found[name] += _strings(message)
            case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), args=[names, *_]):
                found[_EVENT] += _strings(names) if name in ("receive", "receive_any") else ()
            case ast.Assign(value=ast.JoinedStr() as value) | ast.Return(value=ast.JoinedStr() as value):
                found[_EVENT] += _strings(value)
    return found


def _strings(node: ast.expr) -> list[Template]:
    """Not those of a table or a condition, among which an answer may have chosen."""
    match node:
        case ast.Constant(value=str(text)):
            return [(text,)]
        case ast.JoinedStr(values=values):
            parts = [""]
            for each in values:
                if isinstance(each, ast.Constant):
                    parts[-1] += str(each.value)
                else:
                    parts.append("")
            return [tuple(parts)]
        case ast.BinOp(left=ast.Constant(value=str(text)), op=ast.Add()):
            return [(text, "")]
        case ast.List(elts=items) | ast.Tuple(elts=items) | ast.Call(func=ast.Name(), args=[_] as items):  # gettext
            return [template for each in items for template in _strings(each)]
    return []
