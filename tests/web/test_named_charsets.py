"""Some payment sites name their encoding only in a field called `charset`."""

from dataclasses import dataclass
from urllib.parse import urlencode

import pytest
from starlette.responses import PlainTextResponse

from effectful import resumable
from effectful.web import ask, suspend

FORM = {"content-type": "application/x-www-form-urlencoded"}
NAMES = [("Renée €", "windows-1252"), ("Renée", "ISO-8859-1"), ("Renée", "UTF-8"), ("山田", "Shift_JIS")]


@resumable
async def paid():
    request = await suspend(PlainTextResponse, method="GET")
    return PlainTextResponse(request.query_params["name"])


@pytest.mark.parametrize(("name", "charset"), NAMES)
@pytest.mark.parametrize("how", ["post", "get", "multipart"])
@pytest.mark.parametrize("to", ["callback", "address"])
def test_coming_back(serve, name, charset, how, to):
    client = serve(paid)
    back = client.get("/paid").text
    url, fields = "/back" if to == "callback" else back, {"state": back, "name": name, "charset": charset}
    query = urlencode(fields, encoding=charset)
    if how == "get":
        response = client.get(f"{url}?{query}")
    elif how == "post":
        response = client.post(url, content=query, headers=FORM)
    else:
        response = client.post(url, files={key: (None, value.encode(charset)) for key, value in fields.items()})
    assert response.text == name


@pytest.mark.parametrize(
    ("name", "encoding", "charset", "declared"),
    [
        ("联通", "gbk", "GBK", ""),
        ("毛", "gbk", "GBK", ""),  # these bytes are valid UTF-8 too
        ("Renée", "cp1252", "windows-1252", "; charset=UTF-8"),
        ("Renée", "utf-8", "windows-1252", "; charset=UTF-8"),
        ("Renée", "utf-8", "no such thing", ""),
    ],
)
def test_where_the_field_and_the_rest_disagree(serve, name, encoding, charset, declared):
    client = serve(paid)
    body = urlencode({"state": client.get("/paid").text, "name": name, "charset": charset}, encoding=encoding)
    assert client.post("/back", content=body, headers={"content-type": FORM["content-type"] + declared}).text == name


@dataclass
class Export:
    name: str
    charset: str


@resumable
async def export():
    return PlainTextResponse((await ask(Export)).name)


def test_a_question_may_have_a_field_of_that_name(serve):
    client = serve(export)
    assert client.post(client.get("/export").url, data={"name": "Renée", "charset": "windows-1252"}).text == "Renée"
