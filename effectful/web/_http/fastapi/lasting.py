"""Dependencies with `scope="lifespan"`, for work without a request. FastAPI gives their values only to requests."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

from fastapi import params

from .internals import Dependant, function_of, get_dependant
from .trees import lasts


class Lasting:
    """It stands in for FastAPI's cache of them."""

    def __init__(self) -> None:
        self._values: dict[object, object] = {}

    def collect_from(self, root: Dependant) -> None:
        """Add one more dependency of the lifespan, which depends on the others and keeps their values."""
        calls = {f"value_{number}": call for number, call in enumerate(_calls(root))}

        async def keep(**values: object) -> None:
            self._values.update((calls[name], value) for name, value in values.items())

        if calls:
            vars(keep)["__signature__"] = inspect.Signature(
                [
                    inspect.Parameter(
                        name, inspect.Parameter.KEYWORD_ONLY, default=params.Depends(call, scope="lifespan")
                    )
                    for name, call in calls.items()
                ]
            )
            root.dependencies.append(get_dependant(path=root.path or "", call=keep, scope="lifespan"))

    def __contains__(self, key: Any) -> bool:
        if function_of(key) not in self._values:
            raise LookupError(
                f"there is no request from which to take {function_of(key)!r}. Run the app's lifespan, and if only an "
                "including app or router depends on it, name it in flows.add(dependencies=) too."
            )
        return True

    def __getitem__(self, key: tuple[object, ...]) -> object:
        return self._values[function_of(key)]


def _calls(node: Dependant) -> Iterator[Callable[..., Any] | None]:
    for each in node.dependencies:
        yield from [each.call] if lasts(each) else _calls(each)
