"""On a Python that the tests have not met, importing tries out the details that the library relies on."""

import gc
import re
import subprocess
import sys
from pathlib import Path

import pytest

from effectful import _interpreter

ROOT = Path(__file__).parents[2]


@pytest.fixture
def untested(monkeypatch):
    monkeypatch.setattr(_interpreter, "NEWEST_TESTED", (3, 10))


def test_this_python_passes(untested):
    assert _interpreter.check() is None


async def test_it_passes_inside_an_event_loop(untested):
    assert _interpreter.check() is None


@pytest.mark.parametrize(
    ("target", "fake", "detail"),
    [
        ("sys.getrefcount", lambda _: 2, "references are counted"),
        ("gc.get_referents", lambda _: [], "a dict's views"),
        (
            "gc.get_referents",
            lambda o, real=gc.get_referents: [] if hasattr(o, "cr_code") else real(o),
            "`with` blocks",
        ),
        ("dis.get_instructions", lambda _: [], "assigns an attribute"),
    ],
)
def test_a_difference_is_named(untested, monkeypatch, target, fake, detail):
    monkeypatch.setattr(target, fake)
    with pytest.raises(ImportError, match=f"cannot run on CPython 3.*{detail}"):
        _interpreter.check()


def test_importing_checks_a_newer_python():
    code = "import asyncio, sys; sys.version_info = (3, 99, 0); sys.getrefcount = lambda _: 2; import effectful"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert "ImportError: effectful cannot run on" in done.stderr


def test_the_newest_tested_python_is_claimed_and_run_in_ci():
    claimed = re.findall(r"Python :: (3\.\d+)", (ROOT / "pyproject.toml").read_text())
    assert claimed[-1] == ".".join(map(str, _interpreter.NEWEST_TESTED))
    assert all(version in (ROOT / ".ci/run").read_text() for version in claimed)
