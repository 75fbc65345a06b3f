"""A flow whose stored form has marks. `stored.txt` is what `store()` returned when marks were introduced."""

import base64

from effectful import Dynamic, dumps, resumable
from tests.support.driving import SECRET, pause, start

CARTS = {"ann": []}
basket = Dynamic("tests.marked.basket")


@resumable
async def flow():
    cart, items = CARTS["ann"], basket.get()
    name = await pause()
    {"cart": cart, "items": items}.get(name, []).append("tea")
    return cart, items


def store():
    with basket.bind([]):
        return base64.b64encode(dumps(start(flow).k, secret=SECRET)).decode()
