"""Solving a route's dependencies, and ending them, around each stretch of a flow's code."""

from collections.abc import Awaitable, Callable, Sequence
from contextlib import AsyncExitStack
from typing import Any, Self, TypeVar

from fastapi import BackgroundTasks
from fastapi.exceptions import RequestValidationError
from starlette.datastructures import QueryParams
from starlette.requests import Request
from starlette.responses import Response

from effectful._serialization.lending import listen_to_sessions

from ..._runs import Dependencies
from ..offers import Supply
from ..pages.responses import Header
from .internals import Dependant, Stacks, function_of, solve
from .trees import Tree

T = TypeVar("T")


class _Watched(AsyncExitStack):
    """It notes an error from exit code, which a dependency further out might swallow."""

    def __init__(self, errors: list[BaseException]) -> None:
        super().__init__()
        self._errors = errors
        self.entered = False

    async def enter_async_context(self, cm: Any) -> Any:
        self.entered = True
        self.push(self._note)
        return await super().enter_async_context(cm)

    def _note(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error:
            self._errors.append(error)


class Solving(Supply):
    """Subclasses say what is solved `first`.

    Whatever has a `yield`, or was made from something that has, is solved again for each piece of work. The others
    keep their values, so a guard that can be passed only once is passed once in a request.
    """

    route: Any
    """An `APIRoute`, or what an included router has made of one."""
    request: Request

    def __init__(self, flow: Callable[..., Any]) -> None:
        listen_to_sessions()
        self.flow = flow
        self.values: dict[str, object] = {}
        self.attended_only: frozenset[str] = frozenset()
        self.body: dict[str, Any] = {}
        """The argument `body`, if there is one."""
        self.wanted: list[Dependant] = []
        self._cache: dict[Any, Any] = {}
        self._stack: AsyncExitStack | None = None
        self._errors: list[BaseException] = []
        self._solved = False
        self._response = Response()
        self._response.raw_headers.clear()
        self._unsettled = BackgroundTasks()
        self._due: list[Any] = []

    async def first(self) -> None:
        raise NotImplementedError

    @property
    def headers(self) -> Sequence[Header]:  # type: ignore[override]
        return list(dict.fromkeys(self._response.raw_headers))

    @property
    def tasks(self) -> Sequence[Callable[[], Awaitable[None]]]:  # type: ignore[override]
        return [*self._due, *self._unsettled.tasks]

    def settle(self, *, stored: bool) -> None:
        if stored:
            self._due += self._unsettled.tasks
        self._unsettled.tasks.clear()

    async def __aenter__(self) -> Self:
        await self._enter()
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        await self._leave(error)

    async def run(self, work: Callable[[Dependencies], Awaitable[T]]) -> T:
        if self._stack is None:
            await self._enter()
        transactional = any(isinstance(stack, _Watched) and stack.entered for stack in self._stacks)
        try:
            result = await work(Dependencies(self.flow, dict(self.values), self.attended_only, transactional))
        except BaseException as error:
            await self._leave(error)
            raise  # there is no result, even if a dependency has swallowed the error
        await self._leave(None)
        return result

    async def _enter(self) -> None:
        self._stack = stack = AsyncExitStack()
        self._stacks = Stacks(*[await stack.enter_async_context(_Watched(self._errors)) for _ in Stacks._fields])
        try:
            await (self._again() if self._solved else self.first())
        except BaseException as error:
            await self._leave(error)
            raise
        self._solved = True

    async def _leave(self, error: BaseException | None) -> None:
        stack, self._stack = self._stack or AsyncExitStack(), None
        try:
            if error:
                self.settle(stored=False)
                await stack.__aexit__(type(error), error, error.__traceback__)
            else:
                await stack.aclose()
                if self._errors:
                    raise self._errors[-1]
        except BaseException:
            self.settle(stored=False)
            raise
        finally:
            self._errors.clear()

    async def _again(self) -> None:
        tree = Tree(self.route)
        ended = self.forget(tree, tree.ends)
        if again := [node for node in self.wanted if id(node.call) in ended]:
            await self.solve(Dependant(dependencies=again))

    def forget(self, tree: Tree, test: Callable[[Dependant], bool]) -> set[int]:
        """The ids of the functions whose values have been dropped."""
        dropped = {id(node.call) for node, _ in tree.below() if test(node)}
        self._cache = {key: value for key, value in self._cache.items() if id(function_of(key)) not in dropped}
        return dropped

    async def solve(self, node: Dependant) -> None:
        query = self.request.query_params
        if self.query:
            query = QueryParams([*query.multi_items(), *(x for x in self.query if x[0] not in query)])
        values, errors = await solve(
            self.route,
            node,
            self.request,
            self._stacks,
            query,
            background_tasks=self._unsettled,
            response=self._response,
            dependency_cache=self._cache,
            **self.body,
        )
        if errors:
            raise RequestValidationError(errors, **self.body)
        self.values.update(values)
