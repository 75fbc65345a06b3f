"""Saying so when a tool has changed a function's code, since compiling it from its source undoes that.

A decorator that wraps a function is not such a tool. One that recompiles it is, as typeguard's does, and so is an
import hook that edits syntax or bytecode.
"""

import dis
import warnings
from types import CodeType

from . import scopes
from .codegen import compile_function
from .source import Definition
from .syntax import Def, bare, parameters

_TELLING = ("BINARY_OP", "COMPARE_OP", "CONTAINS_OP", "IS_OP", "LOAD_SMALL_INT", "LOAD_COMMON_CONSTANT")


def warn_of_lost_changes(definition: Definition, code: CodeType) -> None:
    if not (lost := changes(definition, code)):
        return
    names = sorted(name for name in code.co_names if name in lost)
    added = f" (it has added {', '.join(names)})" if names else ""
    warnings.warn_explicit(
        f"A tool has changed the code of {definition.qualname}(){added}. @resumable compiles the function from its "
        "source, so that change is lost. Apply the tool to the functions that this one calls instead, and exclude "
        "this one from it, as @typeguard_ignore does for typeguard.",
        RuntimeWarning,
        definition.source.filename,
        definition.first_line,
        definition.source.module,
    )


def changes(definition: Definition, code: CodeType) -> set[object]:
    """What only one of the code and its source has."""
    node = definition.node
    assert isinstance(node, Def)
    local = scopes.local_names(node).difference(each.arg for each in parameters(node))
    plain = compile_function(definition, bare(node.args), node.body, local=local, free=code.co_freevars, global_=())
    return _ingredients(code) ^ _ingredients(plain)


def _ingredients(code: CodeType) -> set[object]:
    """The names, constants and operators that it uses. The instructions depend on what else is compiled with it."""
    found: set[object] = set()
    for each in dis.get_instructions(code):
        if each.opcode in dis.hasname:
            found.add(each.argval)
        elif each.opname in _TELLING:
            found.add((each.opname, each.arg))
        elif each.opcode in dis.hasconst:
            value = code.co_consts[each.arg or 0]
            found |= _ingredients(value) if isinstance(value, CodeType) else {_constant(value)}
    return found


def _constant(value: object) -> object:
    """In a form that equals itself, as a NaN does not."""
    return type(value), value if isinstance(value, frozenset | int | str) else ascii(value)
