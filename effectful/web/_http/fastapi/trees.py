"""Questions about FastAPI's tree of a route's dependencies."""

import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from .internals import Dependant, get_dependant


def lent_names(node: Dependant) -> list[str]:
    """The parameters that belong to the request. The others travel with the flow."""
    special = (node.background_tasks_param_name, node.security_scopes_param_name)
    return [name for name in (*(each.name for each in node.dependencies), *of_request(node), *special) if name]


def of_request(node: Dependant) -> list[str]:
    """The node's own parameters that are a request, a part of one, or its response."""
    whole = (node.request_param_name, node.http_connection_param_name, node.response_param_name)
    return [*(field.name for field in (*node.header_params, *node.cookie_params)), *filter(None, whole)]


class Tree:
    """A route's dependencies, as its app's overrides have them now."""

    def __init__(self, route: Any) -> None:
        self.root: Dependant = route.dependant
        self._overrides: Mapping[Any, Any] = getattr(route.dependency_overrides_provider, "dependency_overrides", {})

    def in_force(self, node: Dependant) -> Dependant:
        if self._overrides and node.call in self._overrides:
            return get_dependant(path=node.path or "", call=self._overrides[node.call], name=node.name)
        return node

    def walk(self, node: Dependant) -> Iterator[tuple[Dependant, Dependant]]:
        """It and all below it, as declared and as in force, but for those that last as long as the app."""
        if not lasts(node):
            yield node, (actual := self.in_force(node))
            for each in actual.dependencies:
                yield from self.walk(each)

    def below(self) -> Iterator[tuple[Dependant, Dependant]]:
        for each in self.root.dependencies:
            yield from self.walk(each)

    def ends(self, node: Dependant) -> bool:
        """Whether it has exit code, or was made from something that has."""
        return any(yields(actual.call) for _, actual in self.walk(node))

    def needs_request(self, node: Dependant) -> bool:
        return any(of_request(actual) or actual.body_params for _, actual in self.walk(node))

    def attended_only(self) -> frozenset[str]:
        """The flow's parameters that have no value without a request."""
        absent = [node.name for node in self.root.dependencies if node.name and self.needs_request(node)]
        return frozenset([*absent, *of_request(self.root)])

    def reads_query(self, node: Dependant) -> bool:
        return any(actual.query_params for _, actual in self.walk(node))

    def query_names(self) -> set[str]:
        """What the dependencies read from the query."""
        return {name for _, actual in self.below() for field in actual.query_params for name in names_in_query(field)}


def lasts(node: Dependant) -> bool:
    return node.scope == "lifespan"


def yields(call: Callable[..., Any] | None) -> bool:
    while isinstance(call, functools.partial):
        call = call.func
    if call is None or inspect.isclass(call):
        return False
    candidates = (call, inspect.unwrap(call), type(call).__call__, inspect.unwrap(type(call).__call__))
    return any(inspect.isgeneratorfunction(each) or inspect.isasyncgenfunction(each) for each in candidates)


def names_in_query(field: Any) -> list[str]:
    """Each field of a model is a parameter of its own."""
    annotation = field.field_info.annotation
    names = [field.validation_alias or field.alias]
    for model in (annotation, *getattr(annotation, "__args__", ())):
        if isinstance(model, type) and issubclass(model, BaseModel):
            for name, each in model.model_fields.items():
                names += [name, *(alias for alias in (each.alias, each.validation_alias) if isinstance(alias, str))]
    return names
