"""The `ask` wizard as a site sets it up: inside its own layout."""

from starlette.applications import Starlette
from starlette.responses import Response

from effectful import resumable
from effectful.web import Flows, ask, render

from .layout import STATIC, templates
from .pages import STEPS, Item


@resumable
async def order() -> Response:
    items = []
    for step in range(1, STEPS + 1):
        items.append(await ask(Item, title=f"Step {step}"))
    return render("done.html", items=items)


flows = Flows(templates=templates, layout="site.html", background=True)
app = Starlette(routes=[flows.route("/wizard", order), STATIC], lifespan=flows.lifespan)
