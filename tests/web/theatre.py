"""A booking for real workers. The journal has all that is done to seats, in order."""

import os
from functools import partial

from starlette.applications import Starlette
from starlette.responses import JSONResponse
from starlette.routing import Route

from effectful import resumable
from effectful.web import (
    DeadlinePassed,
    Flows,
    Limits,
    Pressed,
    choose,
    commit,
    deadline,
    hold,
    receive,
    render,
    review,
)

from .hosts import CLAIM, SECRET
from .journal import note


@resumable
async def book(seconds):
    seat = await choose("A1", "B2", title="Seats")
    try:
        async with hold(partial(note, f"seat take {seat}"), partial(note, f"seat release {seat}")):
            with deadline(seconds):
                await review(title=f"Pay for {seat}", buttons=["Cancel"])
                key = await commit()
                note(f"key {key}")
                payment = await receive(f"paid:{key}", title="Waiting")
            note(f"seat sell {seat} {payment}")
    except (Pressed, DeadlinePassed):
        return render("message.html", title="Released")
    return render("message.html", title=f"Ticket {seat}", text=payment)


async def webhook(request):
    return JSONResponse(await flows.send(f"paid:{request.path_params['key']}", request.path_params["payment"]))


flows = Flows(os.environ["STORE"], SECRET, background=True, limits=Limits(claim=CLAIM))
routes = [flows.route("/book/{seconds:int}", book), Route("/webhook/{key}/{payment}", webhook, methods=["POST"])]
app = Starlette(routes=routes, lifespan=flows.lifespan)
