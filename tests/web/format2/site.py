"""The flows whose runs are in `store.json`. They name this module and its contents, so it stays as it is."""

from functools import partial

from pydantic import BaseModel
from starlette.applications import Starlette
from starlette.responses import HTMLResponse

from effectful import Dynamic, resumable
from effectful.web import (
    DeadlinePassed,
    Flows,
    Limits,
    Upload,
    ask,
    choose,
    commit,
    deadline,
    hold,
    receive,
    render,
    review,
    sleep,
    suspend,
)

SECRET = "the secret of the format 2 store"
PAUSE, NAP, DEADLINE = 100, 200, 900  # seconds

language = Dynamic("format2.language")
journal = []
broken = set()


class Claim(BaseModel):
    amount: int
    receipt: Upload


class Payment(BaseModel):
    cents: int


def note(*words):
    journal.append(" ".join(words))
    if words[0] in broken:
        raise ConnectionError(words[0])


def page(title):
    return lambda url: HTMLResponse(f'<h1>{title}</h1><form action="{url}"></form>')


@resumable
async def trip(name):
    with language.bind("fr"):
        claim = await ask(Claim, title="form")
        seat = await choose({"a1": "Window", "b2": "Aisle"}, title="choice")
        await review(title="review")
        await suspend(page("custom"))
        await suspend(page("return"), method="GET")
        await suspend(page("link"), anywhere=True)
        try:
            async with hold(partial(note, "take", name), partial(note, "release", name)):
                with deadline(DEADLINE):
                    await choose("Pay", title="held")
                    key = await commit()
                    note("charge", name, key)
                    payment = await receive(f"paid:{name}", page=page("handover"), title="event", buttons=["Cancel"])
                note("serve", name)
        except DeadlinePassed:
            return render("message.html", title="late")
        await sleep(NAP, title="sleep")
        receipt = (await claim.receipt.read()).decode()
        return render("message.html", title="final", text=f"{language.get()} {claim.amount} {seat} {payment} {receipt}")


@resumable
async def remind(name):
    await sleep(NAP)
    note("remind", name)


def app_on(store):
    limits = Limits(pause=PAUSE)
    flows = Flows(store, SECRET, background=True, user=lambda request: "ann", limits=limits, sweep_every=None)
    app = Starlette(routes=[flows.route("/{name}/trip", trip)], lifespan=flows.lifespan)
    app.state.flows = flows
    return app
