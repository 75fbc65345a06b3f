"""How a flow may be started: the arguments of its route, and starting it from code."""

import contextlib
import inspect
from collections.abc import Callable, Iterable, Mapping
from enum import Enum
from typing import Any

from starlette.routing import NoMatchFound, compile_path, replace_params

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


def caller_for(
    settings: Settings, flow: Callable[..., Any], arguments: Mapping[str, object], user: str | None
) -> tuple[Absent, dict[str, object]]:
    """With the flow's own arguments. A flow without a route can wait and finish, but nobody can open its pages."""
    if not callable(flow):
        if inspect.iscoroutine(flow):
            flow.close()
        raise TypeError(f"start() takes the flow's function and a dict of its arguments, not {flow!r}")
    offer = next((each for each in settings.offers if each.flow == flow), None)
    if offer is None:
        offer = Offer(flow, "", getattr(flow, "__name__", "flow"))
        return Absent(settings, offer, Home("", offer.name, "", settings.base_url or ""), "", user), dict(arguments)
    declared, own, query = offer.prepared(arguments)
    _, pattern, convertors = compile_path(declared)
    if missing := convertors.keys() - arguments.keys():
        raise TypeError(f"start() needs the argument {min(missing)!r}, which is a part of {declared}")
    given = {name: own.get(name, arguments[name]) for name in convertors}
    given = {name: each.value if isinstance(each, Enum) else each for name, each in given.items()}
    path, root = replace_params(pattern, convertors, dict(given))[0], getattr(settings.app, "root_path", "")  # type: ignore[arg-type]
    if type(offer) is Offer:
        with contextlib.suppress(AttributeError, NoMatchFound):  # only the app knows of mounts and prefixes
            path = str(settings.app.url_path_for(offer.name, **given))
    parameters = {name: convertors[name].convert(convertors[name].to_string(each)) for name, each in given.items()}
    home = Home(offer.path, offer.name, quoted(root + path), settings.base_url or "", root, parameters, query)
    caller = Absent(settings, offer, home, "", user)
    caller.supply = offer.unattended(caller.stand_in, home, starting=True)
    return caller, own
