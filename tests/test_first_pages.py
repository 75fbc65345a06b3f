"""What the README and the tutorial say will happen, beyond what their own examples assert."""

import re
import subprocess
import sys
import textwrap

import jinja2
import pytest
from starlette.applications import Starlette
from starlette.testclient import TestClient

from effectful import resumable
from effectful.web import Flows, choose, deadline
from tests.test_docs import ROOT, examples

pytestmark = pytest.mark.once

README, TUTORIAL = ROOT / "README.md", ROOT / "docs/tutorial.md"

TRY_IT = """
import time

from fastapi.testclient import TestClient

with TestClient(app, headers={"accept": "application/json"}) as client:

    def inbox_of(name):
        client.cookies.clear()
        return client.post(client.get("/sign-in").json()["url"], json={"name": name}).json()

    def until(name, title):
        for _ in range(300):
            for run in inbox_of(name):
                if run["title"] == title:
                    return client.get(run["url"]).json()
            time.sleep(0.1)
        raise AssertionError(f"{name} was never shown {title!r}")

    def notify(id, status):
        notice = {"id": id, "reference": next(iter(invoices)), "status": status}
        assert client.post("/webhook", json=notice, headers={"Authorization": "try"}).status_code == 200

    assert inbox_of("zoe") == []
    client.post(client.get("/apply").json()["url"], json={"reason": "Chess"})
    assert client.get("/apply").json()["title"] == "The committee is voting"
    for name in "ann", "bob":
        client.post(until(name, "Admit zoe?")["url"], json={"choice": "Admit"})
    for _ in range(300):
        if not inbox_of("cy") and not inbox_of("zoe"):
            break
        time.sleep(0.1)

    client.post(client.get("/subscribe").json()["url"], json={"holder": "Zoe"})
    notify("1", "declined")
    until("zoe", "Declined")
    notify("2", "paid")
    page = until("zoe", "You are subscribed")
    assert "has ended" in client.post(page["url"], json={"choice": "Cancel my subscription"}).text
    assert len(client.portal.call(payments)) == 1
"""


def run(source, folder):
    (folder / "page.py").write_text(source)
    return subprocess.run([sys.executable, "page.py"], cwd=folder, capture_output=True, text=True, timeout=120)


@pytest.mark.long
def test_the_readme_shows_the_history_that_explore_prints(tmp_path):
    (shown,) = re.findall(r"^```text\n(.*?)^```$", README.read_text(), re.M | re.S)
    assert textwrap.indent(shown, " " * 8) in run("\n\n".join(examples(README)), tmp_path).stdout


@pytest.mark.long
def test_the_tutorials_app_works_over_http(tmp_path):
    result = run("\n\n".join([*examples(TUTORIAL), TRY_IT]), tmp_path)
    assert result.returncode == 0, result.stderr


@pytest.mark.long
def test_the_tutorials_search_finds_the_late_payment(tmp_path):
    source = "\n\n".join([*examples(TUTORIAL), "test_every_history()"])
    result = run(source.replace("await cancel_or_refund(key)", "pass"), tmp_path)
    assert "await driver.advance(timedelta(days=7))\n        await bank_pays(driver, event)" in result.stderr


@resumable
async def subscribed():
    with deadline(3600):
        await choose("Cancel", template="renewal.html")


def test_the_notice_of_a_deadline_can_be_hidden_and_reworded():
    (template,) = re.findall(r"^```jinja\n(.*?)^```$", TUTORIAL.read_text(), re.M | re.S)
    (sentence,) = re.findall(r'`"(Your time runs out .*?)"`', TUTORIAL.read_text())
    flows = Flows(
        "memory://",
        background=True,
        templates=jinja2.DictLoader({"renewal.html": template}),
        translate=lambda text: "It renews {left}." if text == sentence else text,
    )
    with TestClient(Starlette(routes=[flows.route("/", subscribed)], lifespan=flows.lifespan)) as client:
        page = client.get("/").text
    assert "#effectful-deadline { display: none }" in page and 'id="effectful-deadline"' in page
    assert "It renews <time" in page and "Your time runs out" not in page
