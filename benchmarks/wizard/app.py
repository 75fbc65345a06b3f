"""Our wizards, with every default left on. WIZARD_STORE and WIZARD_SECRET choose a store other than the default."""

import itertools
import os

from starlette.applications import Starlette
from starlette.responses import Response

from effectful import resumable
from effectful.web import Flows, ask, suspend

from .pages import STEPS, Item, question, summary, validate


@resumable
async def with_ask() -> Response:
    items = []
    for step in range(1, STEPS + 1):
        items.append(await ask(Item, title=f"Step {step}"))
    return summary([(item.name, item.quantity) for item in items])


@resumable
async def with_suspend() -> Response:
    items: list[tuple[str, int]] = []
    error = ""
    while len(items) < STEPS:
        request = await suspend(lambda url: question(url, len(items) + 1, error))  # noqa: B023
        try:
            items.append(validate(await request.form()))
            error = ""
        except ValueError as refusal:
            error = str(refusal)
    return summary(items)


@resumable
async def endless() -> Response:
    for step in itertools.count(1):
        await ask(Item, title=f"Step {step}")
    raise AssertionError("unreachable")


def site(flows: Flows) -> Starlette:
    paths = {"/wizard": with_ask, "/suspend": with_suspend, "/endless": endless}
    return Starlette(routes=[flows.route(path, flow) for path, flow in paths.items()])


_store = os.environ.get("WIZARD_STORE")
app = site(Flows(_store, os.environ["WIZARD_SECRET"]) if _store else Flows())
