"""What the engine needs from those who use it: a caller for each piece of work, and a host for work without one."""

from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

from effectful._serialization.lending import lending

from .limits import Limits
from .storage.records import View

T = TypeVar("T")

Home: TypeAlias = tuple[Any, ...]
"""Plain data, from which the host can serve a run without a request."""


class Dependencies(NamedTuple):
    """The flow's arguments that are the caller's. They are stored as their names."""

    flow: Callable[..., Any] = print
    values: Mapping[str, object] | None = {}
    """None for placeholders."""
    attended_only: frozenset[str] = frozenset()
    """The names that have no value without a request."""
    transactional: bool = False
    """One of them has code that runs after the step, and may roll it back."""

    def in_force(self) -> lending:
        return lending(self.flow, self.values)

    def unseal(self, run: "CurrentRun", key: str, data: bytes) -> Any:
        if self is NO_DEPENDENCIES:
            return run.unseal(key, data)
        with self.in_force():
            return run.unseal(key, data)


NO_DEPENDENCIES = Dependencies()


class Unavailable:
    """Stands for a dependency that needs a request, where there is none. Only using it is an error."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _refuse(self, *_: object) -> bool:
        raise LookupError(f"`{self._name}` is a dependency that needs a request, and there is none here")

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        return self._refuse()

    __bool__ = __eq__ = __hash__ = __iter__ = __getitem__ = __call__ = _refuse

    def __str__(self) -> str:
        return str(self._refuse())


class Frozen(NamedTuple):
    """A response that the flow made. It has a view, or something from which the caller can draw one, or both."""

    view: View | None
    drawing: bytes | None = None
    result: object = None
    """What a child returned, if that was no response."""


class Addressee(NamedTuple):
    """Whom a page's addresses are made for."""

    browser: str
    home: Home


class CurrentRun(Protocol):
    """As much of a run as a caller gets to see."""

    id: str

    @property
    def route(self) -> str: ...

    @property
    def limits(self) -> Limits: ...

    @property
    def is_child(self) -> bool: ...

    def unseal(self, key: str, data: bytes) -> Any: ...

    def log(self, level: int, event: str, error: BaseException | None = None) -> None: ...

    def file(self, key: str, size: int) -> AsyncIterator[bytes]: ...


class Caller(Protocol):
    """Whoever a step is run for."""

    browser: str
    user: str | None
    present: bool
    """False if there is no request."""

    @property
    def home(self) -> Home: ...

    @property
    def flow(self) -> str:
        """Its name."""

    @property
    def arrival(self) -> object:
        """What a page that the flow made itself is answered with."""

    def within(self, work: Callable[[Dependencies], Awaitable[T]]) -> Awaitable[T]:
        """Run the work under the caller's bindings and dependencies, and end those."""

    def begin(self, arguments: Mapping[str, object] | None, dependencies: Dependencies) -> object:
        """Call the flow. The arguments are None if they were not stored."""

    async def make(
        self, run: CurrentRun, page_id: str, kind: str, page: Callable[[Any], Any], buttons: Any, to: Addressee
    ) -> Frozen:
        """Call `page` with the address at which that page will be answered."""

    async def freeze(self, run: CurrentRun, response: object, *, due: bool) -> Frozen:
        """What the flow returned. A step that was `due` might as well have run without a request."""

    def expect(self, template: str) -> None:
        """Raise now if a page with this template could never be drawn."""

    def takes(self, frozen: Frozen) -> bool:
        """Whether it will hand on the only page of a run itself, so that nothing need be stored."""

    async def conclude(self) -> tuple[Any, ...] | None:
        """After the flow's code has run: what else there is for the browser. It may also find another `user`."""

    def settle(self, *, stored: bool) -> None:
        """The step is over. What its responses were to do afterwards is due only if it was stored."""

    async def run_tasks(self) -> None:
        """Do that."""


class Launch(NamedTuple):
    """How the host would start a child."""

    route: str
    home: Home
    arguments: Mapping[str, object]
    routed: bool
    user: str | None
    url: str | None


class Host(Protocol):
    def serves(self, home: Home) -> bool:
        """Several apps may share a store."""

    def same_flow(self, one: Home, other: Home) -> bool:
        """A deploy may have changed its path or its name."""

    def limits(self, home: Home) -> Limits | None:
        """Those of the flow's route, if it has its own."""

    def absent(self, route: str, home: Home, browser: str, user: str | None, *, starting: bool = False) -> Caller:
        """The caller for a step without a request."""

    def launch(
        self, flow: Callable[..., Any], arguments: Mapping[str, object], user: object, run_id: str, parent: Home
    ) -> Launch:
        """For `spawn`."""
