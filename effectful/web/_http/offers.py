"""A flow as an app offers it, and where the arguments that belong to a request come from."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeVar

from starlette.requests import Request

from .._runs import NO_DEPENDENCIES, Dependencies, Limits
from .pages.responses import Header

T = TypeVar("T")


class Home(NamedTuple):
    """Where a run is served. It is stored with the run, by position."""

    path: str
    """As declared. Empty for a flow without a route."""
    name: str
    start: str = ""
    """The address that starts it, quoted."""
    origin: str = ""
    root_path: str = ""
    parameters: Mapping[str, object] = {}
    query: Sequence[tuple[str, str]] = ()
    """What dependencies have read from the query of the start."""


class Supply:
    """The dependencies of one request, or of work without one. A plain route has none."""

    headers: Sequence[Header] = ()
    """What they have added to the response."""
    tasks: Sequence[Callable[[], Awaitable[None]]] = ()
    arguments: Mapping[str, object] | None = None
    """At the start: the flow's own arguments, unless they are just the path's."""
    query: Sequence[tuple[str, str]] = ()
    """As in `Home`."""

    async def __aenter__(self) -> Self:
        """Resolve them, before anything else is done for the request."""
        return self

    async def __aexit__(self, *details: Any) -> None:
        """End them, if `run` has not."""

    def run(self, work: Callable[[Dependencies], Awaitable[T]]) -> Awaitable[T]:
        """Do the work with their values, resolved again if they have ended, and then end them."""
        return work(NO_DEPENDENCIES)

    def settle(self, *, stored: bool) -> None:
        """The tasks that have been added since the last write are due only if this one was stored."""


NO_SUPPLY = Supply()


class Offer:
    def __init__(self, flow: Callable[..., Any], path: str, name: str, methods: Sequence[str] = ()) -> None:
        self.flow = flow
        self.path = path
        self.name = name
        self.methods = methods
        """Those that start it."""
        self.parameters: Sequence[str] = ()
        """Those of the path that the flow takes."""
        self.warned = False
        """That it skips dependencies."""
        self.lent: Sequence[str] = ()
        """Those that are dependencies."""
        self.limits: Limits | None = None
        self.key: Callable[..., object] | None = None
        """Gives the key of a new run, from some of the flow's arguments."""

    def needs_request(self) -> frozenset[str]:
        """The parameters that have no value in a step without one."""
        return frozenset()

    def unattended(self, stand_in: Callable[[], Request], home: Home, *, starting: bool = False) -> Supply:
        """For work without a request. The stand-in has the run's path and its parameters, and the app if known."""
        return NO_SUPPLY

    def prepared(self, arguments: Mapping[str, object]) -> tuple[str, dict[str, object], list[tuple[str, str]]]:
        """For a start from code: its path with the prefixes that it knows, the flow's own arguments, and the query."""
        return self.path, dict(arguments), []
