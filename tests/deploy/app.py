"""The demo, with a step that runs for as long as a test wants, and a page that tells what a worker was sent."""

import asyncio
import os
from pathlib import Path

from starlette.responses import HTMLResponse, JSONResponse

from effectful import resumable
from effectful.web import choose, output, suspend
from webapp_demo.app import app
from webapp_demo.site import flows


@resumable
async def held():
    """Its step goes on once the file `release` exists. It streams only if asked to."""
    if await choose("Stream", "Be silent") == "Stream":
        await output.get().write("<p>Working</p>")
    Path("held").write_text(str(os.getpid()))
    while not Path("release").exists():
        await asyncio.sleep(0.02)
    return HTMLResponse("<h1>Finished</h1>")


@resumable
async def sign_in():
    request = await suspend(lambda url: JSONResponse(url), method="GET")
    return JSONResponse(request.query_params["id_token"])


async def seen(request):
    return JSONResponse({"url": str(request.url), "client": request.client.host, "worker": request.scope["server"][0]})


app.routes.extend([flows.route("/held", held), flows.route("/sign-in", sign_in), flows.callback("/returned")])
app.add_route("/seen", seen)
