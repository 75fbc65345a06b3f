"""What is to be explored: the arguments of `explore`, checked."""

import inspect
from collections.abc import Awaitable, Callable, Hashable, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

from ...web._http.settings import user_id
from .._driver import Driver

Callback: TypeAlias = Callable[[], object]
Outside: TypeAlias = Callable[[Driver, str], object]

_OF_A_VISITOR = ("arguments", "user", "dependencies", "starts")


@dataclass(frozen=True)
class Plan:
    flow: Callable[..., Awaitable[object]]
    people: Sequence[Mapping[str, Any]]
    """What each gives to `Driver.open`, and whether they start the flow."""
    driver: Mapping[str, Any]
    """What `Driver` is given."""
    setup: Callback | None
    answers: Mapping[Any, Sequence[object]]
    outside: Sequence[Outside] | None
    always: Callback | None
    at_rest: Callback | None
    surprises: int
    turns: int
    seconds: float
    skipping: bool = True
    """Whether to leave out the histories that cannot differ from another."""
    known: MutableMapping[type, dict[Hashable, object]] = field(default_factory=WeakKeyDictionary)
    """What has been worked out about each model."""

    def __post_init__(self) -> None:
        if not callable(self.flow):
            raise TypeError(f"explore() takes a flow, not {_described(self.flow)}. Pass it without calling it.")
        for name in ("setup", "always", "at_rest"):
            if (given := getattr(self, name)) is not None and not callable(given):
                raise TypeError(f"{name}= takes a function, not {_described(given)}. Pass it without calling it.")
        if not self.visitors:
            raise ValueError("visitors= needs at least one who starts the flow")
        _check_count("surprises", self.surprises, least=0)
        _check_count("turns", self.turns, least=1)
        if isinstance(self.seconds, bool) or not isinstance(self.seconds, int | float) or not self.seconds > 0:
            raise ValueError(f"seconds= takes a positive number, not {self.seconds!r}")

    @cached_property
    def visitors(self) -> list[dict[str, Any]]:
        starting = [each for each in self.people if each.get("starts", True)]
        return [{name: value for name, value in each.items() if name != "starts"} for each in starting]

    def dependencies_of(self, user: str | None) -> Mapping[str, object] | None:
        """For a run that somebody else has started for them."""
        theirs = (each for each in self.people if user_id(each.get("user"), "user= takes") == user)
        return next((each.get("dependencies") for each in theirs), None)

    @property
    def name(self) -> str:
        return str(getattr(getattr(self.flow, "func", self.flow), "__name__", "flow"))


def checked_visitors(visitors: Any, arguments: object) -> list[dict[str, Any]]:
    if arguments is not None and not isinstance(arguments, Mapping):
        raise TypeError(f"explore() takes the flow's arguments as a mapping, not {arguments!r}. Write flows=flows.")
    if not isinstance(visitors, list | tuple):
        visitors = [{}] * _check_count("visitors", visitors, least=1)
    if not visitors or not all(isinstance(each, Mapping) and set(each) <= {*_OF_A_VISITOR} for each in visitors):
        raise TypeError(f"visitors= takes a number, or mappings with any of the keys {_OF_A_VISITOR}, not {visitors!r}")
    return [
        {**each, "arguments": {**(arguments or {}), **each["arguments"]} if "arguments" in each else arguments}
        for each in visitors
    ]


def checked_answers(answers: object) -> dict[Any, Sequence[object]]:
    if not isinstance(answers, Mapping):
        raise TypeError(f"answers= takes a mapping, as in answers={{Guest: [Guest(name='Ada')]}}, not {answers!r}")
    for model, examples in answers.items():
        if not callable(model):
            raise TypeError(f"the keys of answers= are models, not {model!r}. Every option of choose() is tried.")
        if not isinstance(examples, list | tuple) or not examples:
            raise TypeError(f"answers= takes a list of one or more for {model.__name__}, not {examples!r}")
        for each in examples:
            if not isinstance(each, Mapping) and not (isinstance(model, type) and isinstance(each, model)):
                raise TypeError(f"answers= takes instances of {model.__name__} or mappings of fields, not {each!r}")
    return dict(answers)


def checked_outside(outside: Any) -> list[Outside] | None:
    if outside is None:
        return None
    functions = list(outside) if isinstance(outside, list | tuple) else [outside]
    for each in functions:
        try:
            inspect.signature(each).bind(None, None)
        except TypeError:
            raise TypeError(f"outside= takes functions of (driver, name), not {_described(each)}") from None
    return functions


def _check_count(name: str, value: object, *, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or value < least:
        raise ValueError(f"{name}= takes a whole number from {least} up, not {value!r}")
    return value


def _described(value: object) -> str:
    if inspect.iscoroutine(value):
        value.close()
    return repr(value)
