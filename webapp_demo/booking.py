"""A booking that finishes without its browser. The seat is held for a while, and a webhook says that it is paid."""

import uuid
from datetime import date
from functools import partial

from pydantic import BaseModel, Field
from starlette.requests import Request
from starlette.responses import Response

from effectful import resumable
from effectful.web import DeadlinePassed, Pressed, ask, choose, commit, deadline, hold, receive, render, review

from . import payments
from .seats import Taken, free_seats, release, reserve, sell
from .site import PATIENCE, flows

PRICE = "€24.00"


class Guest(BaseModel):
    name: str = Field(title="Name on the ticket", max_length=80)


@resumable
async def book() -> Response:
    day, buyer, text = date.today().isoformat(), str(uuid.uuid4()), None
    while seats := await free_seats(day):
        seat = await choose(seats, title="Pick a seat", text=text)
        try:
            return await buy(day, seat, buyer)
        except Taken:
            text = f"Somebody else has just taken {seat}."
    return render("message.html", title="Tonight is sold out")


@resumable
async def buy(day: str, seat: str, buyer: str) -> Response:
    key = None
    try:
        async with hold(partial(reserve, day, seat, buyer), partial(release, day, seat, buyer)):
            with deadline(PATIENCE):
                text = f"Your seat is held for {PATIENCE:g} seconds."
                guest = await ask(Guest, title="Who is coming?", text=text, buttons=["Cancel"])
                await review(text=f"Total: {PRICE}", submit="Pay", buttons=["Cancel"])
                key = await commit()
                page = partial(payments.hand_over, key, PRICE)
                paid = await receive(f"paid:{key}", page=page, title="Waiting for your payment", buttons=["Cancel"])
            if paid:
                await sell(day, seat, buyer, guest.name)  # even if the tab was closed long ago
                return render("message.html", title=f"Your ticket for {seat}", text=f"{guest.name}, {day}")
    except (Pressed, DeadlinePassed):
        text = "If your payment still arrives, it will be refunded. You can close this page."
        if key and await receive(f"paid:{key}", title="Your seat has been released", text=text):
            await payments.refund(key)
            return render("message.html", title="Refunded", text="Your payment came after the seat was released.")
    return render("message.html", title="Your seat has been released", text="You have not been charged.")


async def webhook(request: Request) -> Response:
    """Anybody can post here, so it believes only what the payment site says when asked."""
    key = request.query_params.get("key", "")
    if (paid := await payments.was_paid(key)) is None:
        return Response("No such payment has been settled.", 404)
    await flows.send(f"paid:{key}", paid)
    return Response(status_code=204)
