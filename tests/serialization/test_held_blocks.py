"""What people hold across a page, with the real libraries: each is right, or is refused with advice that fits."""

import asyncio
import contextvars
import textwrap
import threading

import anyio
import pydantic
import pytest
import structlog
import tenacity
from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider
from structlog.contextvars import bind_contextvars, bound_contextvars, get_contextvars

from effectful import NotResumable, NotSerializable, SharedValueWarning, by_name, dumps, reset, resumable
from effectful._serialization import references
from tests.support.driving import PROMPT, SECRET, drive, pause, start

from .processes import python

LOCK = None
TRACER = TracerProvider().get_tracer(__name__)


@resumable
async def inside():
    async with LOCK:
        await pause()


@resumable
async def by_hand():
    await LOCK.acquire()
    try:
        await pause()
    finally:
        LOCK.release()


@resumable
async def in_a_subflow_with_more_wrong():
    unstorable = threading.Lock()
    await inside()
    return unstorable


async def plain():
    await pause()


@resumable
async def around_a_plain_coroutine():
    async with LOCK:
        await plain()


LOCKS = [asyncio.Lock, asyncio.Condition, lambda: asyncio.Semaphore(2), anyio.Lock, lambda: anyio.CapacityLimiter(1)]


@pytest.mark.parametrize("registered", [False, True])
@pytest.mark.parametrize("make", LOCKS)
@pytest.mark.parametrize("flow", [inside, by_hand, in_a_subflow_with_more_wrong, around_a_plain_coroutine])
async def test_a_lock_is_refused_and_left_free(flow, make, registered, monkeypatch):
    monkeypatch.setitem(globals(), "LOCK", make())
    for table in ("_resources", "names"):
        monkeypatch.setattr(references, table, {})
    if registered:
        by_name("lock", LOCK)
    for _ in range(3):
        async with asyncio.timeout(10):
            k = (await reset(PROMPT, flow)).k
        with pytest.raises(NotSerializable, match="Everybody else would wait") as caught:
            dumps(k, secret=SECRET)
        assert caught.value.variable == "LOCK"
        with pytest.raises(NotResumable, match="let go"):
            await k()
    assert getattr(LOCK, "_value", 2) == 2


@resumable
async def between_pages():
    await LOCK.acquire()
    LOCK.release()
    await pause()
    async with LOCK:
        own = asyncio.Lock()
    async with own:
        await pause()
    return own.locked(), LOCK.locked()


def test_a_lock_between_pages_or_of_the_flows_own_is_fine(monkeypatch):
    monkeypatch.setitem(globals(), "LOCK", asyncio.Lock())
    assert drive("bytes", between_pages) == (False, False)


@resumable
@tenacity.retry(stop=tenacity.stop_after_attempt(2))
async def retried_below():
    await pause()


@tenacity.retry(stop=tenacity.stop_after_attempt(2))
@resumable
async def retried_above():
    await pause()


@resumable
async def retried_in_a_block():
    async for attempt in tenacity.AsyncRetrying(stop=tenacity.stop_after_attempt(2)):
        with attempt:
            await pause()


@pytest.mark.parametrize("flow", [retried_below, retried_above, retried_in_a_block])
def test_tenacity_gets_advice_of_its_own(flow):
    paused = start(flow)
    with pytest.raises((NotResumable, NotSerializable), match="around just the call that may fail") as caught:
        dumps(paused.k, secret=SECRET)
    assert "above" not in str(caught.value)
    assert start(paused.k.once) is None


@resumable
async def in_a_current_span(spans):
    with TRACER.start_as_current_span("checkout") as span:
        spans.append(span)
        await pause()


@resumable
async def in_a_span(spans):
    with TRACER.start_span("checkout") as span:
        spans.append(span)
        await pause()


@pytest.mark.parametrize("flow", [in_a_current_span, in_a_span])
def test_a_span_is_refused_and_ended(flow):
    spans = []
    with pytest.raises((NotResumable, NotSerializable), match="A span ends with its request"):
        dumps(start(flow, spans).k, secret=SECRET)
    assert spans[0].end_time and trace.get_current_span() is trace.INVALID_SPAN


@resumable
async def logging_in_a_block():
    with bound_contextvars(order=1):
        await pause()


def note_order():
    structlog.contextvars.bind_contextvars(order=1)


@resumable
async def logging_bound_earlier():
    note_order()
    await pause()


@resumable
async def logging_as_advised():
    log = structlog.wrap_logger(structlog.ReturnLogger(), [structlog.processors.JSONRenderer()]).bind(order=1)
    bind_contextvars(order=1)
    await pause()
    bind_contextvars(order=1)
    return log.info("paid"), get_contextvars()


def test_structlogs_context_variables():
    with pytest.raises(NotResumable, match=r"logger\.bind"):
        dumps(start(logging_in_a_block).k, secret=SECRET)
    assert get_contextvars() == {}
    with pytest.raises(SharedValueWarning, match=r"logger\.bind"):
        contextvars.Context().run(drive, "bytes", logging_bound_earlier)
    line, bound = contextvars.Context().run(drive, "bytes", logging_as_advised)
    assert (line, bound) == ('{"order": 1, "event": "paid"}', {"order": 1})


@resumable
async def logging_with_the_default_logger():
    log = structlog.get_logger().bind(order=1)
    await pause()
    log.info("paid")


def test_a_bound_logger_travels(capfd):
    drive("bytes", logging_with_the_default_logger)
    assert "order" in capfd.readouterr().out


def test_djangos_atomic_is_refused_and_rolled_back_and_its_rows_are_reported(tmp_path):
    script = """
        import json, django
        from django.conf import settings
        settings.configure(DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}})
        django.setup()
        from django.db import connection, models, transaction
        from effectful import NotSerializable, SharedValueWarning, dumps, resumable
        from tests.support.driving import SECRET, pause, start

        class Seat(models.Model):
            class Meta:
                app_label = "theatre"

        @resumable
        async def atomic():
            with transaction.atomic():
                Seat.objects.create()
                await pause()

        @resumable
        async def row():
            seat = Seat.objects.create()
            await pause()
            seat.save()

        with connection.schema_editor() as editor:
            editor.create_model(Seat)
        seen = []
        for flow in (atomic, row):
            try:
                dumps(start(flow).k, secret=SECRET)
            except (NotSerializable, SharedValueWarning) as error:
                seen.append([str(error), connection.in_atomic_block, Seat.objects.count()])
        print(json.dumps(seen))
        """
    (tmp_path / "script.py").write_text(textwrap.dedent(script))
    (refusal, still_open, count), (warning, *_) = python(tmp_path / "script.py")
    assert "A transaction ends with its request" in refusal and (still_open, count) == (False, 0)
    assert "`seat` is a row of Seat" in warning


@resumable
async def with_a_made_model():
    model = pydantic.create_model("Survey", age=(int, ...))
    await pause()
    return model


def test_a_model_made_in_a_flow():
    with pytest.raises(NotSerializable, match=r"Survey was made at run time.*top of a module") as caught:
        dumps(start(with_a_made_model).k, secret=SECRET)
    assert "by_name" not in str(caught.value)
