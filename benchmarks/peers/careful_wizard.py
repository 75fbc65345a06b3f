"""The wizard as a careful engineer would write it in Starlette, doing the work that `ask` does for a visitor.

It has the site's layout from Jinja, the same pydantic model, a signed session, a CSRF token, SQLite and a redirect.
"""

import json
import secrets
import sqlite3
import time
from typing import Any

from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.sessions import SessionMiddleware
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route

from ..wizard.layout import STATIC, templates
from ..wizard.pages import STEPS, Item

_KEPT = 7 * 24 * 3600
_HEADERS = {"Cache-Control": "no-store", "Referrer-Policy": "same-origin", "X-Frame-Options": "SAMEORIGIN"}

db = sqlite3.connect("orders.sqlite3", isolation_level=None, check_same_thread=False)
db.executescript("""
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    CREATE TABLE IF NOT EXISTS orders (id TEXT PRIMARY KEY, items TEXT NOT NULL, expires REAL NOT NULL);
    CREATE INDEX IF NOT EXISTS orders_expires ON orders (expires);
""")


async def start(request: Request) -> Response:
    order = request.session["order"] = secrets.token_urlsafe(24)
    request.session.setdefault("csrf", secrets.token_urlsafe(24))
    db.execute("INSERT INTO orders VALUES (?, '[]', ?)", (order, time.time() + _KEPT))
    return RedirectResponse("/wizard/1", 303)


async def show(request: Request) -> Response:
    number, items = request.path_params["number"], _load(request)
    if items is None or not 1 <= number <= len(items) + 1:
        return _back_on_track(items)
    if number > STEPS:
        context = {"items": [Item.model_validate(item) for item in items]}
        return templates.TemplateResponse(request, "done.html", context, headers=_HEADERS)
    return _form(request, number, items[number - 1] if number <= len(items) else {}, {})


async def answer(request: Request) -> Response:
    async with request.form() as form:
        values = {name: value.strip() for name, value in form.items() if isinstance(value, str)}
    token = request.session.get("csrf")
    if not token or not secrets.compare_digest(values.get("csrf", "").encode(), token.encode()):
        raise HTTPException(403)
    number, items = request.path_params["number"], _load(request)
    if items is None or not 1 <= number <= min(len(items) + 1, STEPS):
        return _back_on_track(items)
    try:
        item = Item.model_validate(values)
    except ValidationError as invalid:
        return _form(request, number, values, {str(error["loc"][0]): error["msg"] for error in invalid.errors()})
    items[number - 1 : number] = [item.model_dump()]
    row = json.dumps(items), time.time() + _KEPT, request.session["order"]
    db.execute("UPDATE orders SET items = ?, expires = ? WHERE id = ?", row)
    return RedirectResponse(f"/wizard/{number + 1}", 303)


def _load(request: Request) -> list[dict[str, Any]] | None:
    wanted = request.session.get("order"), time.time()
    row = db.execute("SELECT items FROM orders WHERE id = ? AND expires > ?", wanted).fetchone()
    return json.loads(row[0]) if row else None


def _back_on_track(items: list[dict[str, Any]] | None) -> Response:
    return RedirectResponse("/wizard" if items is None else f"/wizard/{len(items) + 1}", 303)


def _form(request: Request, number: int, values: dict[str, Any], errors: dict[str, str]) -> Response:
    context = {"number": number, "values": values, "errors": errors, "csrf": request.session["csrf"]}
    return templates.TemplateResponse(request, "step.html", context, 422 if errors else 200, _HEADERS)


app = Starlette(
    routes=[
        Route("/wizard", start),
        Route("/wizard/{number:int}", show),
        Route("/wizard/{number:int}", answer, methods=["POST"]),
        STATIC,
    ],
    middleware=[Middleware(SessionMiddleware, secret_key=secrets.token_urlsafe(32))],
)
