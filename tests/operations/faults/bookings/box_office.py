"""The app under the fault test. Each heading says where the flow is. `bug` plants a defect, for the audit to find."""

import asyncio
import json
import os
import uuid
from functools import partial

from pydantic import BaseModel
from starlette.applications import Starlette
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Route

from effectful import resumable
from effectful.stores import StoreUnavailable
from effectful.web import DeadlinePassed, Flows, Limits, Pressed, ask, choose, commit, deadline, hold, receive, review

from .seats import seats_for

CANCEL = ["Cancel"]

_idle = []  # connections to the world


class Guest(BaseModel):
    name: str


class Taken(Exception):
    pass


@resumable
async def book(buyer, seconds, card, bug):
    while True:
        seat, key, payment = await choose(*seats_for(buyer), title=f"seats {buyer}"), None, None
        try:
            async with hold(partial(reserve, buyer, seat, bug), partial(release, buyer, seat, bug)):
                with deadline(seconds) as until:
                    guest = await ask(Guest, title=f"guest {buyer} {seat}", buttons=CANCEL)
                    await review(title=f"review {buyer} {seat} {guest.name}", submit="Pay", buttons=CANCEL)
                    key = await commit()
                    if bug == "own-key":
                        await world("open", buyer, str(uuid.uuid4()), until.timestamp(), False)
                    await world("open", buyer, key, until.timestamp(), card == "saved")
                    page = None if card == "saved" else partial(to_provider, key)
                    payment = await receive(f"paid:{key}", page=page, title=f"waiting {buyer} {key}", buttons=CANCEL)
                if payment:
                    await sell(buyer, seat, payment, bug)
                    return HTMLResponse(f"<h1>ticket {buyer} {seat} {guest.name}</h1>")
        except Taken:
            if key is None:
                continue
        except (Pressed, DeadlinePassed):
            pass
        break
    if key and bug != "no-refund" and (payment := await receive(f"paid:{key}", title=f"closing {buyer} {key}")):
        await world("refund", payment)
        return HTMLResponse(f"<h1>refunded {buyer}</h1>")
    return HTMLResponse(f"<h1>released {buyer}</h1>")


def to_provider(key, url):
    return RedirectResponse(f"/provider/{key}?back={url}", 303)


async def reserve(buyer, seat, bug):
    if bug != "no-take" and not await world("take", buyer, seat):
        raise Taken


async def release(buyer, seat, bug):
    if bug != "no-release":
        await world("release", buyer, seat)


async def sell(buyer, seat, payment, bug):
    if bug == "raises":
        raise RuntimeError("the printer is out of tickets")
    await world("sell", buyer, seat, payment)
    if bug == "refund-too":
        await world("refund", payment)


async def world(*call):
    reader, writer = _idle.pop() if _idle else await asyncio.open_connection("127.0.0.1", int(os.environ["WORLD_PORT"]))
    try:
        writer.write(json.dumps(call).encode() + b"\n")
        result = json.loads(await reader.readline())
    except BaseException:
        writer.close()
        raise
    _idle.append((reader, writer))
    return result


async def webhook(request):
    key = request.path_params["key"]
    await flows.send(f"paid:{key}", key if request.path_params["outcome"] == "paid" else None)
    return Response(status_code=204)


limits = Limits(claim=3, pause=0.01)
flows = Flows(os.environ["SHOP_STORE"], os.environ["SHOP_SECRET"], background=True, limits=limits)
app = Starlette(
    routes=[
        flows.route("/book/{buyer:int}/{seconds:float}/{card}/{bug}", book),
        Route("/webhook/{key}/{outcome}", webhook, methods=["POST"]),
    ],
    lifespan=flows.lifespan,
    exception_handlers={StoreUnavailable: lambda request, error: Response(status_code=503)},
)
