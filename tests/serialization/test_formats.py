"""Format 2's fixture, and edits to a module whose run was stored in format 1."""

import base64
import json
from pathlib import Path

import pytest

from effectful import SharedValueWarning, StaleContinuation, loads
from effectful._serialization.codec import skipped_steps
from effectful._serialization.lending import lending
from tests.support.driving import SECRET, finish, imported

from .format2.flows import Guest, Seat, flow, store

HERE = Path(__file__).parent
DEPLOYED = json.loads((HERE / "format1/deployed.json").read_text())
DATA = base64.b64decode(DEPLOYED["stored"])


@pytest.mark.parametrize("stored", [(HERE / "format2/stored.txt").read_text, store], ids=["in the file", "written now"])
def test_format_2(stored):
    data = base64.b64decode(stored())
    with lending(flow, {"admin": False, "user": Guest(name="New"), "roles": ["new"]}):
        k = loads(data, secret=SECRET)
    assert finish(k("tea")) == (False, True, [Guest(name="Ann"), Seat(1), Guest(name="New"), ["new"]], "tea")


def test_marks():
    data = base64.b64decode((HERE / "marked/stored.txt").read_text())
    assert finish(loads(data, secret=SECRET)("neither")) == ([], [])
    for name in ("cart", "items"):
        with pytest.raises(SharedValueWarning, match=f"`{name}`"):
            finish(loads(data, secret=SECRET)(name))


def edited(changes, below, folder):
    source = "\n".join(DEPLOYED["source"])
    for old, new in changes.items():
        assert old in source
        source = source.replace(old, new)
    return imported(f"{source}\n{below}\n", folder, "deployed")


@pytest.mark.parametrize(
    ("changes", "below"),
    [
        ({}, ""),
        ({"checkout": "order"}, "checkout = order"),
        ({"Guest": "Visitor", "payment": "pay"}, "Guest, payment = Visitor, pay"),
        ({'"Cash")': '"Cash", "Bill")', "else 2": 'else 3 if way == "Bill" else 2'}, ""),
        ({"age: int": "age: int | None"}, ""),
    ],
)
def test_format_1_resumes(changes, below, tmp_path):
    with edited(changes, below, tmp_path):
        assert finish(loads(DATA, secret=SECRET)("Cash")) == (30, 2)
        assert skipped_steps(DATA, secret=SECRET) == []


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"age: int": "age: str"}, "the field `age` of Guest has become str"),
        ({"@resumable\nasync def checkout": "@resumable(version=2)\nasync def checkout"}, "stored under version 1"),
    ],
)
def test_format_1_is_stale(changes, reason, tmp_path):
    with edited(changes, "", tmp_path), pytest.raises(StaleContinuation, match=reason):
        loads(DATA, secret=SECRET)


def test_format_1_would_skip_a_new_step(tmp_path):
    with edited({"    guest = ": "    await pause('Over 18?')\n    guest = "}, "", tmp_path):
        (step,) = skipped_steps(DATA, secret=SECRET)
    assert (step.function, step.text, step.certain) == ("checkout", "await pause('Over 18?')", True)
