"""A form that is refused as a whole comes back with its text."""

from typing import Annotated

import pytest
from fastapi import Depends, FastAPI, HTTPException, Request
from pydantic import BaseModel
from starlette.responses import PlainTextResponse
from starlette.testclient import TestClient

from effectful import resumable
from effectful.web import Flows, LimitExceeded, Limits, Upload, ask

from .pages import Page

STORY = "It began on a Tuesday. " * 200
TYPED = {"story": STORY, "cvc": "70707"}


class Claim(BaseModel):
    scan: Upload | None = None
    story: str
    cvc: str


@resumable
async def claim():
    given = await ask(Claim, buttons=["Cancel"])
    return PlainTextResponse(f"{len(given.story)} {given.scan and await given.scan.read()}")


def who(request: Request):
    return request.cookies.get("user")


def signed_in(user: Annotated[str | None, Depends(who)]):
    if user is None:
        raise HTTPException(401)


def visitor(**options):
    app, flows = FastAPI(**options), Flows("memory://", user=who, limits=Limits(upload_size=10_000, body_size=20_000))
    app.router.routes.append(flows.route("/plain", claim, name="plain"))
    flows.add(app, "/guarded", claim, dependencies=[Depends(signed_in)])
    return TestClient(app, cookies={"user": "ann"})


def file_first(size):
    """As a browser sends this form."""
    return [("scan", ("scan.pdf", b"x" * size)), *((name, (None, text)) for name, text in TYPED.items())]


@pytest.mark.parametrize("size", [10_001, 3_000_000])
@pytest.mark.parametrize("start", ["/plain", "/guarded"])
def test_beside_a_file_that_is_too_large(start, size):
    client = visitor()
    url = client.get(start).url
    refused = client.post(url, files=file_first(size))
    page = Page(refused.text)
    assert refused.status_code == 413 and "9.77 KB at most" in page.one(id="field-scan-error").text
    assert page.submitted() == Page(client.get(url).text).submitted() == {"story": [STORY], "cvc": [""]}
    assert client.post(url, files=file_first(2)).text == f"{len(STORY) - 1} b'xx'"


def test_of_a_body_that_does_not_say_its_length():
    client = visitor()
    url = client.get("/plain").url
    request = client.build_request("POST", url, files=file_first(100_000))
    refused = client.post(
        url, content=iter([request.read()]), headers={"content-type": request.headers["content-type"]}
    )
    assert refused.status_code == 413 and STORY in refused.text


def test_the_apps_own_page_for_it_still_shows():
    client = visitor(exception_handlers={LimitExceeded: lambda request, error: PlainTextResponse(error.limit, 413)})
    url = client.get("/plain").url
    assert client.post(url, files=file_first(50_000)).text == "upload_size"
    assert STORY in client.get(url).text


@pytest.mark.parametrize("size", [2, 50_000])
@pytest.mark.parametrize(("start", "status"), [("/plain", 403), ("/guarded", 401)])
def test_after_a_sign_in_has_lapsed_and_for_that_user_only(start, status, size):
    client = visitor()
    url = client.get(start).url
    client.cookies.delete("user")
    refused = client.post(url, files=file_first(size))
    assert refused.status_code == status and STORY not in refused.text + client.get(url).text
    client.cookies.set("user", "bob")
    assert STORY not in client.get(url).text
    assert client.post(url, data={"story": "Bob was here"}).status_code == 403
    client.cookies.set("user", "ann")
    page = client.get(url).text
    assert STORY in page and "70707" not in page and ("scan.pdf" in page) == (size == 2)


def test_the_refusal_leads_back_to_the_page():
    client = visitor()
    url = client.get("/plain").url
    client.cookies.delete("user")
    page = Page(client.post(url, data=TYPED | {"_button": "Cancel"}).text)
    assert "sign in again" in page.html and page.one("a").attrs["href"] == url.path
    client.cookies.set("user", "ann")
    assert STORY in client.get(url).text


@pytest.mark.parametrize("start", ["/plain", "/guarded"])
def test_nothing_is_kept_from_another_site_or_browser(start):
    client = visitor()
    url = client.get(start).url
    client.cookies.delete("user")
    client.post(url, data=TYPED, headers={"origin": "https://other.example"})
    TestClient(client.app).post(url, data=TYPED)
    client.cookies.set("user", "ann")
    assert STORY not in client.get(url).text
