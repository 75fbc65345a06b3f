"""The site's addresses."""

from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.responses import Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from effectful.web import render

from . import approval, booking, payments
from .application import application
from .bindings import NumberRequests, tour
from .checkout import checkout
from .signup import signup
from .site import HERE, flows, role
from .subscription import subscribe


async def home() -> Response:
    return render("home.html", title="Web flows as plain functions")


async def as_json() -> Response:
    return render("json.html", title="The checkout as JSON")


app = Starlette(
    routes=[
        flows.route("/", home),  # a flow that never waits stores nothing
        flows.route("/checkout", checkout),
        flows.route("/json", as_json),
        flows.route("/signup", signup),
        flows.route("/application", application),
        flows.route("/bindings", tour),
        flows.route("/book", booking.book),
        Route(payments.WEBHOOK, booking.webhook, methods=["POST"]),
        flows.route("/pay/{key}", payments.pay),
        flows.route("/subscribe", subscribe),
        flows.route("/expenses", approval.desk),
        flows.route("/expenses/claim", approval.claim),
        flows.route("/expenses/approve", approval.approve, methods=[]),  # only `spawn` starts it
        Route("/expenses/sign-in/{role}", approval.sign_in, methods=["POST"]),
        Mount("/console", flows.console(allow=lambda request: role(request) == "manager"), name="console"),
        Route("/healthz", flows.health),
        Mount("/static", StaticFiles(directory=HERE / "static"), name="static"),
    ],
    middleware=[Middleware(NumberRequests)],
    lifespan=flows.lifespan,
)
