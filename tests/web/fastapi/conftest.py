from contextlib import ExitStack

import pytest
from fastapi import FastAPI
from starlette.testclient import TestClient

from effectful.web import Flows

from ..hosts import SECRET
from . import parts


@pytest.fixture(autouse=True)
def seen():
    parts.seen.clear()
    return parts.seen


@pytest.fixture
def flows():
    return Flows("memory://", SECRET, background=True, user=lambda request: getattr(request.state, "user", None))


@pytest.fixture
def app(flows):
    return FastAPI(lifespan=flows.lifespan)


@pytest.fixture
def browse():
    """`browse(app)` runs the app's lifespan, and is a browser for it."""
    with ExitStack() as stack:
        yield lambda app, **options: stack.enter_context(TestClient(app, **options))
