"""Posts that are not what they claim to be."""

import pytest
from pydantic import BaseModel, Field
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse
from starlette.testclient import TestClient

from effectful import resumable
from effectful.web import Flows, ask

from .pages import form, posted, refusal, show


class Row(BaseModel):
    name: str = "Ann"


class Table(BaseModel):
    rows: list[Row] = Field([], max_length=1000)


class Tick(BaseModel):
    done: bool = False


class Ticks(BaseModel):
    rows: list[Tick] = Field(max_length=1000)


@resumable
async def tabulate():
    return PlainTextResponse(f"{len((await ask(Table)).rows)} rows")


@pytest.fixture
def client():
    return TestClient(Starlette(routes=[Flows("memory://").route("/", tabulate)]))


@pytest.mark.parametrize(
    "body", ['{"rows": [{}]}', ' {"a": "b=c&rows=1"}', "'{rows: 1}'", "[]", "%7B%22a%22%7D", "<a/>"]
)
def test_json_under_a_forms_content_type_is_refused(client, body):
    url, headers = client.get("/").url, {"content-type": "application/x-www-form-urlencoded"}
    refused = client.post(url, content=body, headers=headers)
    assert refused.status_code == 415 and "Content-Type: application/json" in refused.text
    assert client.post(url, content="", headers=headers).text == "0 rows"


@pytest.mark.parametrize("claim", [{"rows": "1000"}, {"rows.999.name": "x"}, {"rows": "999", "_add": "rows"}])
def test_rows_that_were_only_counted_are_not_drawn(client, claim):
    page = client.post(client.get("/").url, data=claim)
    assert len(page.text) < 20_000
    assert "_add" in claim or "Some rows did not arrive" in page.text


def test_rows_that_were_sent_are_all_read(client):
    assert client.post(client.get("/").url, data={f"rows.{n}.name": "" for n in range(1000)}).text == "1000 rows"
    assert client.post(client.get("/").url, json={"rows": [{}] * 1000}).text == "1000 rows"


async def test_a_row_of_unticked_boxes_is_sent_too():
    question = form(Ticks, {"rows": [{}] * 200})
    kept = question.remember(show(question).submitted())
    assert len((await question.parse(question.edit(kept | posted(_add="rows")))).rows) == 201
    assert "did not arrive" in (await refusal(question, rows="200")).fields["rows"]
