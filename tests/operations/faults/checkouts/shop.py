"""The app under the fault test. Each page's heading is the flow's whole state, so that a shopper can check it.

Its payment provider is a ledger that records every call. `?bug=` plants a defect, for the harness to find.
"""

import asyncio
import json
import os
import uuid

from pydantic import BaseModel
from starlette.applications import Starlette
from starlette.responses import HTMLResponse

from effectful import Dynamic, resumable
from effectful.web import Flows, Limits, ask, choose, commit, current_request

owner = Dynamic("shop.owner")


class Item(BaseModel):
    price: int


def heading(step, prices):
    return " ".join([owner.get(), step, *map(str, prices)])


@resumable
async def checkout(order):
    bug = current_request.get().query_params.get("bug")
    with owner.bind(f"order-{order + (bug == 'leak')}"):
        prices = []
        await fill(prices)
        while await choose("Pay", "More", title=heading("review", prices)) != "Pay":
            await fill(prices)
        key = str(uuid.uuid4()) if bug == "no-commit" else await commit()
        await charge(order, key, sum(prices) + (bug == "overcharge"))
        return HTMLResponse(f'<h1>{heading("receipt", prices)}</h1><p id="key">{key}</p>')


@resumable
async def fill(prices):
    while True:
        prices.append((await ask(Item, title=heading("item", prices))).price)
        if await choose("Done", "More", title=heading("basket", prices)) == "Done":
            return


async def charge(order, key, total):
    await asyncio.sleep(0.01)  # time to be killed between the commit and the charge,
    with open("ledger", "a") as ledger:
        ledger.write(json.dumps([order, key, total]) + "\n")
    await asyncio.sleep(0.03)  # and between the charge and the receipt


flows = Flows(os.environ["SHOP_STORE"], os.environ["SHOP_SECRET"], limits=Limits(claim=1))
app = Starlette(routes=[flows.route("/checkout/{order:int}", checkout)], lifespan=flows.lifespan)
