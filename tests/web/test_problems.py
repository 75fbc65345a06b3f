"""A JSON client tells refusals apart by `type`."""

from dataclasses import dataclass

from effectful import resumable
from effectful.web import Limits, ask


@dataclass
class Item:
    qty: int


@resumable
async def shop():
    await ask(Item)


def test_each_kind_has_its_type(serve, later):
    client = serve(shop)
    client.headers["accept"] = "application/json"
    url, json = client.get("/shop").json()["url"], {"content-type": "application/json"}
    found = {
        "bad-request": client.post(url, content=b"{", headers=json),
        "invalid-answer": client.post(url, json={"qty": "many"}),
        "page-not-found": client.get(url[:-1]),
        "page-forbidden": client.stranger().get(url, headers=client.headers),
        "method-not-allowed": client.post("/shop"),
        "unsupported-media-type": client.post(url, content=b"a", headers={"content-type": "text/csv"}),
        "limit-exceeded": client.post(url, content=b" " * (Limits().body_size + 1), headers=json),
        "prefetch": client.get("/shop", headers={"sec-purpose": "prefetch"}),
    }
    later(Limits().idle + 1)
    found["page-expired"] = client.get(url)
    assert [each.json()["type"] for each in found.values()] == [f"urn:effectful:problem:{kind}" for kind in found]
    assert found["limit-exceeded"].json()["limit"] == "body_size"
