"""A booking with a console. What is named in `DOWN` raises."""

from functools import partial

from pydantic import BaseModel
from starlette.applications import Starlette
from starlette.responses import Response
from starlette.routing import Mount, Route

from effectful import resumable
from effectful.web import (
    DeadlinePassed,
    Flows,
    Limits,
    ask,
    choose,
    commit,
    deadline,
    hold,
    receive,
    render,
    sleep,
    spawn,
)

DOWN = set()
DONE = []


class Guest(BaseModel):
    name: str


def release(order):
    if "release" in DOWN:
        raise OSError(111, f"no way to free the seat of {order}")
    DONE.append(f"release {order}")


def print_ticket(guest):
    if "printer" in DOWN:
        raise ConnectionError(f"the ticket service did not answer for {guest.name}")
    if "library" in DOWN:
        int(guest.name)
    DONE.append(f"ticket {guest.name}")


@resumable
async def book(order):
    guest = await ask(Guest, title="Who is coming?")
    async with hold(partial(str, order), partial(release, order)):
        await choose("Pay", title=f"A seat for {guest.name}")
        await commit()
        await receive(f"paid:{guest.name}", title="Waiting for your payment")
        print_ticket(guest)
    return render("message.html", title="Your ticket")


@resumable
async def quiz():
    colour = await choose("Crimson", "Teal", title="Colour")
    try:
        with deadline(600):
            await choose("Sure", title=colour)
    except DeadlinePassed:
        pass
    return render("message.html", title="Thanks")


@resumable
async def party():
    await choose("Invite", title="Party")
    await receive(await spawn(chip_in, user="friend"))
    return render("message.html", title="Paid for")


@resumable
async def chip_in():
    await receive(f"chipped in:{await commit()}")


@resumable
async def nap():
    await sleep(45)


def make(allow=lambda request: request.cookies.get("staff"), store="memory://", **options):
    flows = Flows(
        store,
        "the secret of the theatre's console",
        background=True,
        user=lambda request: request.cookies.get("user"),
        **{"limits": Limits(attempts=2, pause=0.01), "sweep_every": None} | options,
    )

    async def webhook(request):
        await flows.send(f"paid:{request.path_params['guest']}")
        return Response()

    async def switch(request):
        DOWN.symmetric_difference_update([request.path_params["what"]])
        return Response()

    routes = [
        flows.route("/orders/{order}/book", book, key=lambda order: f"order:{order}"),
        flows.route("/quiz", quiz),
        flows.route("/party", party),
        Route("/paid/{guest}", webhook, methods=["POST"]),
        Route("/switch/{what}", switch, methods=["POST"]),
        Mount("/staff/console", flows.console(allow=allow)),
    ]
    app = Starlette(routes=routes, lifespan=flows.lifespan)
    app.state.flows = flows
    return app
