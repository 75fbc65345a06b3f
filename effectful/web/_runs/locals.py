"""The library's own variables of a step. They are bound outside any flow, so they need nothing that a `Dynamic` has."""

from contextvars import ContextVar
from typing import Generic, TypeVar

T = TypeVar("T")


class Local(Generic[T]):
    def __init__(self, name: str, default: T) -> None:
        self._variable = ContextVar(name, default=default)
        self.get = self._variable.get

    def bind(self, value: T) -> "Binding[T]":
        return Binding(self._variable, value)


class Binding(Generic[T]):
    __slots__ = ("_token", "_value", "_variable")

    def __init__(self, variable: ContextVar[T], value: T) -> None:
        self._variable, self._value = variable, value

    def __enter__(self) -> None:
        self._token = self._variable.set(self._value)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not GeneratorExit:  # the collector closes a coroutine in any context
            self._variable.reset(self._token)
