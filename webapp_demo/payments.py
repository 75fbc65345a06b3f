"""A stand-in for a hosted payment site. No money moves. Its page is a flow, so its webhook survives a crash."""

import asyncio
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import quote

from starlette.responses import RedirectResponse, Response

from effectful import resumable
from effectful.web import choose, commit, current_request, render

from .database import sql

WEBHOOK = "/webhooks/payments"
_OPEN = "key = ? AND state = 'open' AND opened >= date('now', '-1 day')"  # it closes before the booking stops waiting


# What the shop calls


async def hand_over(key: str, amount: str, back: str) -> Response:
    await sql("INSERT OR IGNORE INTO payments (key, amount, back) VALUES (?, ?, ?)", key, amount, back)
    return RedirectResponse(f"/pay/{key}", 303)


async def was_paid(key: str) -> bool | None:
    """None until the buyer has decided."""
    settled = await sql("SELECT state FROM payments WHERE key = ? AND state != 'open'", key)
    return settled != [("declined",)] if settled else None


async def refund(key: str) -> None:
    await sql("UPDATE payments SET state = 'refunded' WHERE key = ? AND state = 'paid'", key)


# What the buyer sees


@resumable
async def pay(key: str) -> Response:
    if not (found := await sql(f"SELECT amount, back FROM payments WHERE {_OPEN}", key)):
        return render("message.html", title="This payment is closed")
    amount, back = found[0]
    text = "This stands in for another site. Try paying after the seat's time has run out."
    state = await choose({"paid": f"Pay {amount}", "declined": "Decline"}, title="Payment site", text=text)
    shop = current_request.get().scope["server"]  # this very server, whatever the browser calls it
    await commit()  # what follows is tried again until it has succeeded
    await sql(f"UPDATE payments SET state = ? WHERE {_OPEN}", state, key)
    if await was_paid(key) is not None:
        await asyncio.to_thread(_call_webhook, shop, key)
    return RedirectResponse(back, 303)


def _call_webhook(shop: tuple[str, int], key: str) -> None:
    with closing(HTTPConnection(*shop, timeout=10)) as connection:
        connection.request("POST", f"{WEBHOOK}?key={quote(key)}")
        if (status := connection.getresponse().status) != 204:
            raise ConnectionError(f"the webhook answered {status}")
