"""The dependencies of a request to an added flow."""

import contextlib
from collections.abc import Callable
from typing import Any

from fastapi import params
from fastapi.exceptions import RequestValidationError

from ..errors import FlowError, PageExpired
from ..offers import Home
from ..requests.addresses import untangled
from ..requests.submissions import is_json
from ..requests.visitors import Visitor
from .internals import form_limits, needs_content_type
from .supplies import Solving
from .trees import Tree, lent_names


class Attended(Solving):
    def __init__(self, flow: Callable[..., Any], route: Any, token: str | None, visitor: Visitor) -> None:
        super().__init__(flow)
        self.route, self.request = route, visitor.request
        self._token = token
        self._visitor = visitor

    async def first(self) -> None:
        tree = Tree(self.route)
        self.wanted, self.attended_only, names = tree.root.dependencies, tree.attended_only(), tree.query_names()
        if self.request.method == "POST":
            await self._follow_settings()
        if self.route.body_field:
            self.body = await self._read_body()
        if self._token is None:
            self.query = [pair for pair in self.request.query_params.multi_items() if pair[0] in names]
            await self.solve(tree.root)
            self.arguments = {name: self.values.pop(name) for name in self.values.keys() - lent_names(tree.root)}
        elif names and await self._recall_query(self._token):
            await self._solve_for_unknown(tree, self._token)
        else:
            await self.solve(tree.root)

    async def _recall_query(self, token: str) -> Exception | None:
        """That of the start, which may hold a key. So unless the address is the visitor's, this gives the refusal."""
        visitor = self._visitor
        with contextlib.suppress(Exception):  # `user=` may need a dependency, and is asked again after them
            await visitor.identify()
        try:
            run = await visitor.settings.engine.summary(visitor.address(untangled(token)[0]).run)
        except FlowError as refusal:
            return refusal
        if run is None or run.over:
            return PageExpired("It was left for too long.")
        self.query = [(name, value) for name, value in Home(*run.home).query] if run.home else []
        return None

    async def _solve_for_unknown(self, tree: Tree, token: str) -> None:
        """It may take a dependency to tell who is asking. Then those that read the query are solved a second time."""
        invalid = None
        try:
            await self.solve(tree.root)
        except RequestValidationError as error:
            if any(each["loc"][0] != "query" for each in error.errors()):
                raise
            invalid = error
        refusal = await self._recall_query(token)
        if invalid and refusal:
            raise refusal
        if invalid or self.query:
            self.forget(tree, tree.reads_query)
            await self.solve(tree.root)

    async def _follow_settings(self) -> None:
        """What FastAPI has been told about bodies holds for the answer to a page too."""
        request = self._visitor.request
        request.form_limits = form_limits(self.route, request.scope)
        if not request.media_type and not needs_content_type(self.route) and await request.body():
            request.media_type = "application/json"

    async def _read_body(self) -> dict[str, Any]:
        request = self._visitor.request
        if isinstance(self.route.body_field.field_info, params.Form):
            return {"body": await request.form(**request.form_limits)}
        if not (content := await request.body()):
            return {}
        try:
            return {"body": await request.json() if is_json(request.media_type) else content}
        except (ValueError, RecursionError) as error:
            problem = {"type": "json_invalid", "loc": ("body",), "msg": "JSON decode error", "input": {}}
            raise RequestValidationError([problem]) from error
