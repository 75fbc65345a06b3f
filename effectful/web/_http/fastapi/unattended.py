"""An added flow without a request: where its app has put it, its arguments, and the dependencies that need none."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.routing import Mount, compile_path

from ..._runs import Unavailable, log
from ..offers import Home, Offer, Supply
from ..settings import Settings
from .internals import Dependant, give_lifespan_values, stand_ins
from .lasting import Lasting
from .supplies import Solving
from .trees import Tree, lasts, lent_names, names_in_query, yields


class Added(Offer):
    def __init__(self, settings: Settings, flow: Callable[..., Any], path: str, name: str, methods: list[str]) -> None:
        super().__init__(flow, path, name, methods)
        self.declared: Any = None
        """Its first route, before any router was included."""
        self.app: Any = None
        """The last that it was seen in."""
        self.lasting = Lasting()
        self._settings = settings

    def _places(self) -> Iterator[tuple[str, Any]]:
        """Each route that starts an added flow, with its whole path."""
        for app in (self._settings.app, self.app):
            yield from _starts(getattr(app, "routes", ()), "")

    def place(self, start: str | None = None) -> tuple[str, Any]:
        """A router may be included twice, and two routers may each have a flow with the same path and name."""
        places = list(self._places())
        if start is not None:
            for path, route in places:
                same = (route.endpoint.offer.path, route.endpoint.offer.name) == (self.path, self.name)
                if same and compile_path(path)[0].match(start):
                    return path, route
        for path, route in places:
            if route.endpoint.offer is self:
                return path, route
        log.warning(
            "%s is not in any app that is known, so it is run without the prefix and dependencies of one. "
            "Give the app `lifespan=flows.lifespan`, or enter `flows.lifespan(app)`.",
            self.name,
        )
        return self.path, self.declared

    def needs_request(self) -> frozenset[str]:
        return Tree(self.place()[1]).attended_only()

    def unattended(self, stand_in: Callable[[], Request], home: Home, *, starting: bool = False) -> Supply:
        return Unattended(self, stand_in, home, starting)

    def prepared(self, arguments: Mapping[str, object]) -> tuple[str, dict[str, object], list[tuple[str, str]]]:
        path, route = self.place()
        root, given = route.dependant, dict(arguments)
        if lent := given.keys() & lent_names(root):
            raise TypeError(f"start() cannot be given {min(lent)!r}, which each request gives {self.name}() anew")
        own = {field.name: self._valid(field, given) for field in (*root.path_params, *root.query_params)}
        own |= {field.name: self._valid(field, given) for field in root.body_params}
        query = []
        for _, node in Tree(route).below():
            for field in node.query_params:
                if (value := given.get(field.name)) is not None:
                    values = value if isinstance(value, list | tuple | set) else [value]
                    query += [(names_in_query(field)[0], str(getattr(each, "value", each))) for each in values]
        known = {field.name for _, node in Tree(route).below() for field in node.query_params}
        if unknown := given.keys() - own.keys() - known - compile_path(path)[2].keys():
            raise TypeError(f"start() was given {min(unknown)!r}, which {self.name}() does not take")
        return path, own, list(dict.fromkeys(query))

    def _valid(self, field: Any, given: Mapping[str, object]) -> object:
        if field.name not in given:
            if field.field_info.is_required():
                raise TypeError(f"start() needs the argument {field.name!r} of {self.name}()")
            return field.field_info.get_default(call_default_factory=True)
        value, errors = field.validate(given[field.name])
        if errors:
            raise ValueError(
                f"start() cannot give {self.name}() {field.name}={given[field.name]!r}: {errors[0]['msg']}"
            )
        return value


def _starts(routes: Iterable[Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for route in routes:
        if (included := stand_ins(route)) is not None:
            yield from _starts(included, prefix)
        elif getattr(getattr(route, "endpoint", None), "starts", False):
            yield prefix + route.path, route
        elif isinstance(route, Mount):
            yield from _starts(route.routes, prefix + route.path)


class Unattended(Solving):
    def __init__(self, offer: Added, stand_in: Callable[[], Request], home: Home, starting: bool) -> None:
        super().__init__(offer.flow)
        self.query = home.query
        self._offer = offer
        self._stand_in = stand_in
        self._starting = starting

    async def first(self) -> None:
        self.request = self._stand_in()
        scope = self.request.scope
        _, self.route = self._offer.place(scope["path"].removeprefix(scope["root_path"]))
        self._offer = self.route.endpoint.offer
        self.flow, self.wanted, tree, root = self._offer.flow, [], Tree(self.route), self.route.dependant
        give_lifespan_values(scope, self._offer.lasting)
        self.attended_only = tree.attended_only()
        if self._starting:  # it may not use them before its first page
            self.values.update((name, Unavailable(name)) for name in self.attended_only)
        for node in root.dependencies:
            if not tree.needs_request(node) and (node.name or not lasts(node)):
                await self._solve_one(node, guard=not (node.name or yields(tree.in_force(node).call)))
        special = {name: getattr(root, name) for name in ("background_tasks_param_name", "security_scopes_param_name")}
        await self.solve(Dependant(**special))

    async def _solve_one(self, node: Dependant, *, guard: bool) -> None:
        try:
            await self.solve(Dependant(dependencies=[node]))
        except HTTPException as refusal:
            if not guard:
                raise
            log.info("%r has no request to refuse, so %s goes on: %s", node.call, self._offer.name, refusal)
        else:
            self.wanted.append(node)
