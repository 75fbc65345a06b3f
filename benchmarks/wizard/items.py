"""A list of items, each of two pages."""

from starlette.applications import Starlette
from starlette.responses import Response

from effectful import resumable
from effectful.web import Flows, ask, item_list

from .pages import Item, summary


@resumable
async def two_pages() -> tuple[Item, Item]:
    return await ask(Item, title="First page"), await ask(Item, title="Second page")


@resumable
async def with_item_list() -> Response:
    pairs = await item_list(two_pages, label=lambda pair: pair[0].name)
    return summary([(item.name, item.quantity) for pair in pairs for item in pair])


app = Starlette(routes=[Flows().route("/items", with_item_list)])
