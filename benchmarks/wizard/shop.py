"""The `ask` wizard as a site sets it up: inside its own layout, which has navigation and a context processor."""

from pathlib import Path

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Mount
from starlette.staticfiles import StaticFiles
from starlette.templating import Jinja2Templates

from effectful import resumable
from effectful.web import Flows, ask, render

from .app import Item
from .pages import STEPS

NAVIGATION = [("/teas", "Teas"), ("/gifts", "Gifts"), ("/wizard", "Order"), ("/shops", "Shops"), ("/help", "Help")]


def of_the_request(request: Request) -> dict[str, object]:
    return {"section": "/" + request.url.path.split("/")[1], "customer": request.cookies.get("customer")}


templates = Jinja2Templates(Path(__file__).with_name("templates"), context_processors=[of_the_request])
templates.env.globals.update(shop="The Tea Shop", navigation=NAVIGATION)


@resumable
async def order() -> Response:
    items = []
    for step in range(1, STEPS + 1):
        items.append(await ask(Item, title=f"Step {step}"))
    return render("done.html", items=items)


flows = Flows(templates=templates, layout="site.html", background=True)
app = Starlette(
    routes=[flows.route("/wizard", order), Mount("/static", StaticFiles(), name="static")], lifespan=flows.lifespan
)
