"""Our side, with every default left on. `worker` runs steps, and `outsider` only starts runs and sends."""

import os
import time

from starlette.applications import Starlette
from starlette.routing import Route

from effectful import resumable
from effectful.web import Flows, receive, sleep

from ..wizard.app import endless
from . import probe


@resumable
async def wait(number: int, until: float | None) -> None:
    if until is None:
        probe.went_on(number, await receive(f"paid:{number}"))
    else:
        await sleep(max(until - time.monotonic(), 0))
        probe.went_on(number, until)


def _flows() -> tuple[Flows, list[Route]]:
    flows = Flows(os.environ["WIZARD_STORE"], os.environ["WIZARD_SECRET"], background=True)
    return flows, probe.routes(
        lambda number, until: flows.start(wait, {"number": number, "until": until}),
        lambda number, now: flows.send(f"paid:{number}", now),
    )


_working, _routes = _flows()
worker = Starlette(routes=[*_routes, _working.route("/endless", endless)], lifespan=_working.lifespan)
outsider = Starlette(routes=_flows()[1])
