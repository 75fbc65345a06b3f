"""The dependencies of a request to an added flow."""

import contextlib
from collections.abc import Callable
from typing import Any

from fastapi import params
from fastapi.exceptions import RequestValidationError

from ..._runs.errors import Refusal
from ..._runs.storage.run import Run
from ..errors import FlowError
from ..offers import Home
from ..requests.addresses import untangled
from ..requests.submissions import is_json
from ..requests.visitors import Visitor
from .supplies import Solving
from .trees import Tree, lent_names


class Attended(Solving):
    def __init__(self, flow: Callable[..., Any], route: Any, token: str | None, visitor: Visitor) -> None:
        super().__init__(flow)
        self.route, self.request = route, visitor.request
        self._token = token
        self._visitor = visitor

    async def first(self) -> None:
        root, names = self.route.dependant, Tree(self.route).query_names()
        self.wanted, gone = root.dependencies, None
        if self._token is None:
            self.query = [pair for pair in self.request.query_params.multi_items() if pair[0] in names]
        elif names:
            try:
                self.query = await self._query_of_start(self._token)
            except (FlowError, Refusal) as refusal:
                gone = refusal
        if self.route.body_field:
            self.body = await self._read_body()
        try:
            await self.solve(root)
        except RequestValidationError as error:
            if gone and all(each["loc"][0] == "query" for each in error.errors()):
                raise gone from None
            raise
        own = self.values.keys() - lent_names(root)
        if self._token is None:
            self.arguments = {name: self.values.pop(name) for name in own}

    async def _query_of_start(self, token: str) -> list[tuple[str, str]]:
        """Only for whoever the address belongs to, since it may hold a key."""
        visitor = self._visitor
        with contextlib.suppress(Exception):  # `user=` may need a dependency, and is asked again after them
            await visitor.identify()
        run = Run(visitor.settings.vault, visitor.address(untangled(token)[0]).run)
        await run.load()
        return [(name, value) for name, value in Home(*run.status.home).query] if run.status.home else []

    async def _read_body(self) -> dict[str, Any]:
        request = self._visitor.request
        if isinstance(self.route.body_field.field_info, params.Form):
            return {"body": await request.form()}
        if not (content := await request.body()):
            return {}
        try:
            return {"body": await request.json() if is_json(request.media_type) else content}
        except (ValueError, RecursionError) as error:
            problem = {"type": "json_invalid", "loc": ("body",), "msg": "JSON decode error", "input": {}}
            raise RequestValidationError([problem]) from error
