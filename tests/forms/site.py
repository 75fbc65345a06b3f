"""A German site with a layout of its own and a strict content security policy."""

import jinja2
from pydantic import BaseModel
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware

from effectful import resumable
from effectful.web import Flows, ask, choose, render, review

LAYOUT = """<!doctype html><html lang="de"><head><title>{% block title %}{% endblock %}</title></head>
<body><nav><button>Menü</button></nav><main>{% block main %}{% endblock %}</main></body></html>"""


class Paket(BaseModel):
    gramm: int


class Sendung(BaseModel):
    notiz: str
    pakete: list[Paket]


@resumable
async def send():
    speed = await choose({1: "Langsam", 2: "Schnell"}, title="Tempo")
    shipment = await ask(Sendung)
    await review()
    return render("message.html", title=f"{speed} {shipment.notiz} {[parcel.gramm for parcel in shipment.pakete]}")


async def strict(request, call_next):
    response = await call_next(request)
    response.headers["content-security-policy"] = "default-src 'self'"
    return response


own = Flows("memory://", templates=jinja2.DictLoader({"site.html": LAYOUT}), layout="site.html#main", language="de")
routes = [own.route("/own", send), Flows("memory://", language="de").route("/packaged", send)]
app = Starlette(routes=routes, middleware=[Middleware(BaseHTTPMiddleware, dispatch=strict)])
