"""A site's own layout, which has navigation and a context processor. Our wizard and its equal-work peer share it."""

from pathlib import Path

from starlette.requests import Request
from starlette.routing import Mount
from starlette.staticfiles import StaticFiles
from starlette.templating import Jinja2Templates

NAVIGATION = [("/teas", "Teas"), ("/gifts", "Gifts"), ("/wizard", "Order"), ("/shops", "Shops"), ("/help", "Help")]
STATIC = Mount("/static", StaticFiles(), name="static")


def of_the_request(request: Request) -> dict[str, object]:
    return {"section": "/" + request.url.path.split("/")[1], "customer": request.cookies.get("customer")}


templates = Jinja2Templates(Path(__file__).with_name("templates"), context_processors=[of_the_request])
templates.env.globals.update(shop="The Tea Shop", navigation=NAVIGATION)
templates.env.auto_reload = False  # as in production
