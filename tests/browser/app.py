"""The same flows under several settings, and a provider. As `localhost` it is another site than as 127.0.0.1."""

import os
import secrets
from functools import partial
from html import escape
from pathlib import Path
from urllib.parse import urlencode

from jinja2 import DictLoader
from pydantic import BaseModel
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from effectful import resumable
from effectful.stores import open_store
from effectful.web import Flows, Pressed, ask, choose, commit, receive, render, suspend
from effectful.web._http.routes import polling
from tests.web.hosts import SECRET
from tests.web.journal import gate

OTHER = f"http://localhost:{os.environ['PORT']}"
_CONTENT = "{% block content %}{% endblock %}"
_HTMX = '<script src="/npm/%s/dist/htmx.js"></script>'
polling._SECONDS = 1  # so that a test sees a refresh, or that there is none


class Guest(BaseModel):
    name: str
    age: int = 30


@resumable
async def order(event, how):
    guest = await ask(Guest, title="Guest")
    await choose("Pay", title=f"Pay for {guest.name}")
    await commit()
    page = {"redirect": redirect, "form": posting_form, "stay": None}[how]
    try:
        await receive(event, page=page, title="Waiting", buttons=["Cancel"])
    except Pressed:
        return render("message.html", title="Cancelled")
    await commit()
    await gate(event)
    return render("message.html", title=f"Paid for {guest.name}")


def redirect(url):
    return RedirectResponse(f"{OTHER}/provider?{urlencode({'back': url})}", 303)


def posting_form(url):
    action = escape(f"{OTHER}/provider?{urlencode({'back': url})}")
    return HTMLResponse(f'<form method="post" action="{action}"></form><script>document.forms[0].submit()</script>')


@resumable
async def scripted(event):
    await ask(Guest, title="Guest")
    await suspend(lambda url: render("own.html", title="Own", url=url))
    await receive(event, title="Waiting")
    return render("own.html", title="Drawn with nobody there", url="")


async def provider(request):
    back = escape(request.query_params["back"])
    return HTMLResponse(
        f'<h1>Provider</h1><a href="{back}">Return</a>'
        f'<form method="post" action="{back}"><button name="status" value="ok">Post back</button></form>'
    )


async def echo(request):
    """Any page that a test wants on either site."""
    return HTMLResponse(request.query_params["html"])


async def embedding(request):
    """A page of the site's own, with a flow in one element."""
    library, event, how = request.path_params.values()
    loader = f'<div hx-get="/{library}-embedded/order/{event}/{how}" hx-trigger="load"></div>'
    return HTMLResponse(embedded(library, loader), headers={"Cache-Control": "no-store"})


async def webhook(request):
    return JSONResponse(await sites["plain"].send(request.path_params["event"]))


async def with_nonce(request, call_next):
    request.state.nonce = nonce = secrets.token_urlsafe()
    response = await call_next(request)
    response.headers["content-security-policy"] = f"default-src 'self'; script-src 'nonce-{nonce}'"
    return response


def with_policy(policy):
    async def dispatch(request, call_next):
        response = await call_next(request)
        response.headers["content-security-policy"] = policy
        return response

    return dispatch


def document(head, attributes="", body=_CONTENT):
    return f"<!doctype html><html><head><title>Site</title>{head}</head><body {attributes}>{body}</body></html>"


def embedded(library, content=_CONTENT):
    inherited = ":inherited" * (library == "htmx4")
    settings = {"boost": "true", "target": "#flow", "select": ".effectful", "swap": "innerHTML"}
    attributes = " ".join(f'hx-{name}{inherited}="{value}"' for name, value in settings.items())
    return document(_HTMX % library, body=f'<nav>Around</nav><div id="flow" {attributes}>{content}</div>')


def layout(page):
    return {"templates": DictLoader({"site.html": page, "own.html": _OWN}), "layout": "site.html"}


_NONCED = """<script nonce="{{ request.state.nonce }}">document.documentElement.dataset.%s = "ran"</script>"""
_OWN = f"""{{% extends "effectful/base.html" %}}{{% block content %}}{_NONCED % "own"}
<form method="post" action="{{{{ url }}}}"><button>Next</button></form>{{% endblock %}}"""

_flows = partial(Flows, open_store("sqlite:///store.db"), SECRET, background=True)
sites = {
    "plain": _flows(),
    "packaged": _flows(),
    "strict": _flows(),
    "unconnected": _flows(),
    "unscripted": _flows(),
    "nonce": _flows(**layout(document(_NONCED % "layout"))),
    "open": _flows(post_from=[OTHER], framed_by=[OTHER]),
    "htmx2": _flows(**layout(document(_HTMX % "htmx2", 'hx-boost="true"'))),
    "htmx4": _flows(**layout(document(_HTMX % "htmx4", 'hx-boost:inherited="true"'))),
    "htmx2-embedded": _flows(**layout(embedded("htmx2"))),
    "htmx4-embedded": _flows(**layout(embedded("htmx4"))),
    "turbo": _flows(**layout(document('<script src="/npm/@hotwired/turbo/dist/turbo.es2017-umd.js"></script>'))),
}
routes = [
    Route("/provider", provider, methods=["GET", "POST"]),
    Route("/echo", echo),
    Route("/embedding/{library}/{event}/{how}", embedding),
    Route("/webhook/{event}", webhook, methods=["POST"]),
    Mount("/npm", StaticFiles(directory=Path(__file__).parent / "node_modules", check_dir=False)),
]
policies = {
    "packaged": with_nonce,
    "nonce": with_nonce,
    "strict": with_policy("default-src 'self'; require-trusted-types-for 'script'"),
    "unscripted": with_policy("script-src 'none'"),
    "unconnected": with_policy("default-src 'self'; connect-src 'none'"),
}
for name, flows in sites.items():
    strict = [Middleware(BaseHTTPMiddleware, dispatch=policies[name])] if name in policies else []
    for path, flow in {"order/{event}/{how}": order, "scripted/{event}": scripted}.items():
        routes.append(flows.route(f"/{name}/{path}", flow, name=f"{name} {path}", middleware=strict))
app = Starlette(routes=routes)
