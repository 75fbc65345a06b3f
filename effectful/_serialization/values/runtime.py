"""The runtime's own objects, other than continuations."""

from typing import Any

from ..._compiler.support import UNSET
from ..._control import guards
from ..._control.dynamic import Dynamic, Scope
from ..._control.prompts import Abort, Prompt


def unset() -> Any:
    return UNSET


def prompt(key: str | bytes) -> Prompt:
    made = Prompt.__new__(Prompt)
    made._key = key
    return made


def dynamic(name: str, default: Any) -> Dynamic[Any]:
    return Dynamic(name, default=default)


def scope() -> Scope:
    return Scope()


def mark(target: Scope, state: tuple[Any, ...]) -> None:
    target._mark = state


def guard() -> guards.guard:
    return guards.guard()


def callbacks(target: guards.guard, state: tuple[Any, ...]) -> None:
    target._enter, target._resume, target._suspend, target._success, target._failure = state


def abort(target: Prompt, value: Any, skip: int) -> Abort:
    return Abort(target, value, skip)
