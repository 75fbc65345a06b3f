"""A loopback proxy that loses a reply, alters a request or changes its target, between a store and a test's server."""

import asyncio
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace


@asynccontextmanager
async def proxy(server, url):
    control = SimpleNamespace(port=server.port, lose_reply=False, rewrite=lambda request: request)
    tasks = []

    async def pump(reader, writer, replies):
        with suppress(ConnectionError):
            while data := await reader.read(1 << 16):
                if replies and control.lose_reply:
                    control.lose_reply = False
                    break
                writer.write(data if replies else control.rewrite(data))
        writer.close()

    async def serve(reader, writer):
        tasks.append(asyncio.current_task())
        upstream = await asyncio.open_connection("127.0.0.1", control.port)
        await asyncio.gather(pump(reader, upstream[1], False), pump(upstream[0], writer, True))

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as listener:
        control.url = url.replace(f":{server.port}", f":{listener.sockets[0].getsockname()[1]}")
        yield control
        await asyncio.gather(*tasks)
