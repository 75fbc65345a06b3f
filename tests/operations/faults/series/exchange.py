"""The app under the fault test: runs that take down a series of events. `bug` plants a defect, for the audit."""

import json
import os
import uuid

from starlette.applications import Starlette
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from effectful import resumable
from effectful.stores import StoreUnavailable
from effectful.web import Flows, Limits, receive, send

END = "end"


@resumable
async def listen(topic, listener):
    heard = []
    while (value := await receive(f"topic {topic}")) != END:
        heard.append(value)
    with open("ledger", "a") as ledger:
        ledger.write(json.dumps([topic, listener, heard]) + "\n")


@resumable
async def relay(topic, value):
    await send(f"topic {topic}", value, id=value)


async def start(request):
    flow = {"listen": listen, "relay": relay}[request.path_params["flow"]]
    await flows.start(flow, dict(request.query_params), key=request.url.query if flow is listen else None)
    return Response(status_code=204)


async def webhook(request):
    topic, value, bug = (request.path_params[name] for name in ("topic", "value", "bug"))
    return JSONResponse(await flows.send(f"topic {topic}", value, id=uuid.uuid4() if bug == "own-id" else value))


flows = Flows(os.environ["SHOP_STORE"], os.environ["SHOP_SECRET"], background=True, limits=Limits(claim=3))
app = Starlette(
    routes=[
        Route("/start/{flow}", start, methods=["POST"]),
        Route("/send/{topic}/{value}/{bug}", webhook, methods=["POST"]),
    ],
    lifespan=flows.lifespan,
    exception_handlers={StoreUnavailable: lambda request, error: Response(status_code=503)},
)
