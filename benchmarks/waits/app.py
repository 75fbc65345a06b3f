"""Our side, with every default left on. `worker` runs steps, and `outsider` only starts runs and sends."""

import os

from starlette.applications import Starlette
from starlette.routing import Route

from effectful import resumable
from effectful.web import Flows, receive, sleep

from ..wizard.app import endless
from . import probe


@resumable
async def wait(number: int, seconds: float | None) -> None:
    if seconds is None:
        probe.woken(number, await receive(f"paid:{number}"))
    else:
        await sleep(seconds)
        probe.fired(number)


def _flows() -> tuple[Flows, list[Route]]:
    flows = Flows(os.environ["WIZARD_STORE"], os.environ["WIZARD_SECRET"], background=True)
    return flows, probe.routes(
        lambda number, seconds: flows.start(wait, {"number": number, "seconds": seconds}),
        lambda number, now: flows.send(f"paid:{number}", now),
    )


_working, _routes = _flows()
worker = Starlette(routes=[*_routes, _working.route("/endless", endless)], lifespan=_working.lifespan)
outsider = Starlette(routes=_flows()[1])
