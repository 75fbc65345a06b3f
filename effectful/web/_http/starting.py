"""How a flow may be started: the arguments of its route, and starting it from code."""

import contextlib
import inspect
from collections.abc import Callable, Iterable, Mapping
from enum import Enum
from typing import Any

from starlette.routing import NoMatchFound, compile_path, replace_params

from .._runs import Caller, Dependencies, Limits, checked_key
from .callers import Absent
from .offers import Home, Offer
from .requests.addresses import quoted
from .settings import Settings


def checked(flow: object, path: str, name: str | None, methods: Iterable[str], caller: str) -> tuple[str, list[str]]:
    """The route's name, and the methods that start the flow."""
    if not callable(flow):
        raise TypeError(f"{caller}() takes the flow's function, not {flow!r}. Pass it without calling it.")
    if not path.startswith("/"):
        raise ValueError(f"a flow's path must start with a slash, as in '/{path}'")
    allowed = sorted({str(each).upper() for each in ([methods] if isinstance(methods, str) else methods)} - {"HEAD"})
    if not {"GET", "POST"}.issuperset(allowed):
        raise ValueError(f'methods= takes "GET", "POST", both or neither, not {methods!r}')
    return name or getattr(flow, "__name__", "flow"), allowed


def tune(offer: Offer, limits: Limits | None, key: Callable[..., object] | None) -> None:
    offer.limits, offer.key = checked_limits(limits), key
    if key is None:
        return
    if not callable(key):
        raise TypeError(f"key= takes a function of the flow's parameters, as in `lambda cart: cart`, not {key!r}")
    own = inspect.signature(offer.flow).parameters
    for name, each in inspect.signature(key).parameters.items():
        if name not in own and each.default is each.empty:
            raise TypeError(
                f"key= takes `{name}`, which is not among the parameters of {offer.name}(): {', '.join(own)}"
            )


def checked_limits(limits: Limits | None) -> Limits | None:
    if limits is not None and not isinstance(limits, Limits):
        raise TypeError(f"limits= takes Limits(...), not {limits!r}")
    return limits


async def key_of(offer: Offer | None, caller: Caller, arguments: Mapping[str, object]) -> str | None:
    """What the route's `key=` makes of the arguments and the dependencies."""
    if offer is None or (function := offer.key) is None:
        return None

    async def call(dependencies: Dependencies) -> object:
        defaults = inspect.signature(offer.flow).bind_partial()
        defaults.apply_defaults()
        known = {**defaults.arguments, **arguments, **(dependencies.values or {})}
        key = function(**{name: known[name] for name in inspect.signature(function).parameters if name in known})
        return await key if inspect.isawaitable(key) else key

    return checked_key(await caller.within(call))


def caller_for(
    settings: Settings,
    flow: Callable[..., Any],
    arguments: Mapping[str, object],
    user: str | None,
    function: str = "start",
) -> tuple[Absent, dict[str, object]]:
    """With the flow's own arguments. A flow without a route can wait and finish, but nobody can open its pages."""
    if not callable(flow):
        if inspect.iscoroutine(flow):
            flow.close()
        raise TypeError(f"{function}() takes the flow's function and a dict of its arguments, not {flow!r}")
    offer = next((each for each in settings.offers if each.flow == flow), None)
    if offer is None:
        offer = Offer(flow, "", getattr(flow, "__name__", "flow"))
        return Absent(settings, offer, Home("", offer.name, "", settings.base_url or ""), "", user), dict(arguments)
    declared, own, query = offer.prepared(arguments)
    _, pattern, convertors = compile_path(declared)
    if missing := convertors.keys() - arguments.keys():
        raise TypeError(f"{function}() needs the argument {min(missing)!r}, which is a part of {declared}")
    given = {name: own.get(name, arguments[name]) for name in convertors}
    given = {name: each.value if isinstance(each, Enum) else each for name, each in given.items()}
    path, root = replace_params(pattern, convertors, dict(given))[0], getattr(settings.app, "root_path", "")  # type: ignore[arg-type]
    if type(offer) is Offer:
        with contextlib.suppress(AttributeError, NoMatchFound):  # only the app knows of mounts and prefixes
            path = str(settings.app.url_path_for(offer.name, **given))
    parameters = {name: convertors[name].convert(convertors[name].to_string(each)) for name, each in given.items()}
    home = Home(offer.path, offer.name, quoted(root + path), settings.base_url or "", root, parameters, query)
    return Absent(settings, offer, home, "", user, starting=True), own


def check_bodies_fit(settings: Settings, offer: Offer | None, limits: Limits | None) -> None:
    """A body is read before its run is, so those two limits can only be the route's."""
    if checked_limits(limits) and offer and offer.path:
        for name in ("body_size", "upload_size"):
            if getattr(limits, name) not in (getattr(settings.limits_of(offer), name), getattr(Limits(), name)):
                raise ValueError(f"start() cannot give one run its own {name}. Pass those limits= to the flow's route.")


def names_of(settings: Settings, flow: Callable[..., Any] | str) -> tuple[str, ...]:
    """What the runs of a flow are filed under: the names of its routes, or else its own."""
    names = [each.name for each in settings.offers if flow in (each.flow, each.name, each.path)]
    return tuple(dict.fromkeys(names)) or (flow if isinstance(flow, str) else getattr(flow, "__name__", "flow"),)
