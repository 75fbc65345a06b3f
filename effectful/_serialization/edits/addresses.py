"""The names under which classes and functions are stored, and finding a function by one in edited code.

A function's address is `module:qualname`. One of several of the same name has `#fingerprint` added, and a lambda
that is assigned to a variable `=variable`.
"""

import ast
import base64
import functools
import importlib
import inspect
import sys
from collections.abc import Iterator
from typing import Any

from ..._compiler.identity import text
from ..._compiler.source import Definition, NoSource, Source, module_name, sources_of
from ..._compiler.syntax import replace
from ..._errors import StaleContinuation
from .aliases import current_name, renamed, renamings
from .fingerprints import Fingerprint, Item, Outline, long, words_in
from .matching import NoMatch, find


def public_home(module: str, qualname: str) -> str:
    """The package that exports a name from a private module, so that the module is free to move."""
    package, private, _ = module.partition("._")
    name = qualname.partition(".")[0]
    own, exported = (getattr(sys.modules.get(each), "__dict__", {}).get(name) for each in (module, package))
    return package if private and own is not None and own is exported else module_name(module)


@functools.cache
def address_of(definition: Definition) -> str:
    source, qualname = definition.source, definition.qualname
    name = f"{public_home(source.module, qualname)}:{qualname}"
    namesakes = _namesakes(source, qualname)
    if isinstance(definition.node, ast.Lambda):
        variables = [_variables(source).get(each.node) for each in namesakes]
        if (variable := _variables(source).get(definition.node)) and variables.count(variable) == 1:
            return f"{name}={variable}"
    elif len(namesakes) == 1:
        return name
    distinct, outline = _outline(source, qualname)
    item = outline.items[list(distinct).index(text(definition.node))]
    return f"{name}#{base64.b85encode(outline.fingerprint(item)).decode()}"


def definition_at(address: str, line: int) -> Definition:
    """What an address stands for in the code at hand. `line` is where it was, for the error."""
    name, _, fingerprint = address.partition("#")
    name, _, variable = name.partition("=")
    module, _, qualname = name.partition(":")
    try:
        source = next((each for each in _sources(module, qualname) if _namesakes(each, qualname)), None)
        if source is None and (current := current_name(importlib.import_module(module), qualname)):
            module, qualname = current
            source = next((each for each in _sources(module, qualname) if _namesakes(each, qualname)), None)
        if source is None:
            raise NoMatch("is gone")
        if fingerprint:
            found = [_by_fingerprint(source, qualname, base64.b85decode(fingerprint))]
        else:
            found = [each for each in _namesakes(source, qualname) if _variables(source).get(each.node, "") == variable]
        if len(found) != 1:
            raise NoMatch("cannot be told apart from another of the same name" if found else "is gone")
    except NoMatch as doubt:
        raise StaleContinuation(f"the function {doubt}", function=qualname, line=line) from doubt.__cause__
    return found[0]


def _by_fingerprint(source: Source, qualname: str, fingerprint: bytes) -> Definition:
    distinct, outline = _outline(source, qualname)
    try:
        return list(distinct.values())[find(fingerprint, outline)]
    except NoMatch:
        wanted = Fingerprint.unpack(fingerprint)
        found = [
            each
            for each in distinct.values()
            if any(long(text(renamed(each.node, names))) == wanted.text for names in renamings(each))
        ]
        if len(found) != 1:
            raise
        return found[0]


def _sources(module: str, qualname: str) -> Iterator[Source]:
    """The module's own source, and then that of whatever it imports under the name."""
    try:
        yield from sources_of(module)
        imported = getattr(importlib.import_module(module), qualname.partition(".")[0], None)
        for each in [imported, *(vars(imported).values() if isinstance(imported, type) else ())]:
            function: Any = inspect.unwrap(each) if inspect.isroutine(each) else None
            if inspect.isfunction(function):
                yield from sources_of(function.__globals__["__name__"])
    except (ImportError, NoSource) as error:
        raise NoMatch(f"is gone with its module {module}") from error


def _namesakes(source: Source, qualname: str) -> list[Definition]:
    def is_overload(decorator: ast.expr) -> bool:
        return getattr(decorator, "id", getattr(decorator, "attr", "")) == "overload"

    definitions = source.definitions.get(qualname, ())
    return [each for each in definitions if not any(map(is_overload, getattr(each.node, "decorator_list", ())))]


@functools.cache
def _variables(source: Source) -> dict[ast.AST, str]:
    """The variable that each lambda is assigned to, which names it as well as a `def` would."""
    found: dict[ast.AST, str] = {}
    for node in ast.walk(source.tree):
        match node:
            case ast.Assign([ast.Name(name)], ast.Lambda() as function):
                found[function] = name
            case ast.AnnAssign(ast.Name(name), _, ast.Lambda() as function):
                found[function] = name
    return found


@functools.cache
def _outline(source: Source, qualname: str) -> tuple[dict[str, Definition], Outline]:
    """The distinct definitions of a name, by their text. Identical ones can stand for each other."""
    distinct = {text(each.node): each for each in _namesakes(source, qualname)}
    items = []
    for position, (exact, each) in enumerate(distinct.items()):
        node = each.node if isinstance(each.node, ast.Lambda) else replace(each.node, body=[])
        items.append(Item(position, long(exact), long(text(node, keys=frozenset())), words_in(each.node)))
    return distinct, Outline([(item.shape, item.text) for item in items], items)
