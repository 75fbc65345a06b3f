"""The README's app. `/operations` says how often each method of its store has been called, idle looks aside."""

import os
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import aclosing
from contextvars import ContextVar
from datetime import timedelta
from functools import partial, wraps
from typing import Any

from pydantic import BaseModel
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from effectful import resumable
from effectful.stores import open_store
from effectful.web import DeadlinePassed, Flows, ask, choose, commit, deadline, hold, receive, render, review

_METHODS = ("read", "write", "claim", "renew", "delete", "take", "find", "wake", "notify")
_operations: Counter[str] = Counter()
_inside = ContextVar("inside an operation", default=False)


class Guest(BaseModel):
    name: str


@resumable
async def book() -> Response:
    seat = await choose("A1", "B2", title="Pick a seat")
    try:
        async with hold(partial(print, "reserve", seat), partial(print, "release", seat)):
            with deadline(timedelta(minutes=15)):
                guest = await ask(Guest)
                await review(submit="Pay")
                key = await commit()
                await receive(f"paid:{key}", text=f"To pay: curl -X POST localhost:8000/paid/{key}")
            print("ticket", seat, guest.name)
    except DeadlinePassed:
        return render("message.html", title="Your seat was released")
    return render("message.html", title=f"{seat} is yours")


async def webhook(request: Request) -> Response:
    await flows.send(f"paid:{request.path_params['key']}")
    return Response()


async def operations(request: Request) -> Response:
    return JSONResponse(_operations)


def _counted(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    async def call(*args: object, **options: object) -> Any:
        outermost, token = not _inside.get(), _inside.set(True)
        try:
            result = await method(*args, **options)
        finally:
            _inside.reset(token)
        if outermost and (result or name != "take"):
            _operations[name] += 1
        return result

    return call


def _counted_scan(scan: Callable[..., Any]) -> Callable[..., Any]:
    async def call(**options: object) -> AsyncIterator[str]:
        first = True
        async with aclosing(scan(**options)) as runs:
            async for run in runs:
                _operations["scan"] += first
                first = False
                yield run

    return call


_store = open_store(os.environ["WIZARD_STORE"])
for _name in filter(partial(hasattr, _store), _METHODS):
    setattr(_store, _name, _counted(_name, getattr(_store, _name)))
_store.scan = _counted_scan(_store.scan)  # type: ignore[method-assign]

flows = Flows(_store, os.environ["WIZARD_SECRET"], background=True)
routes = [flows.route("/book", book), Route("/paid/{key}", webhook, methods=["POST"]), Route("/operations", operations)]
app = Starlette(routes=routes, lifespan=flows.lifespan)
