"""Character sets, file names, and files that are larger than a record."""

import hashlib
import os

import pytest

from effectful import resumable
from effectful.web import ask, suspend
from tests.support.web import Page, visit

from .flows import Document, Name, button, done, filed

FORM, PARTS = "application/x-www-form-urlencoded", "multipart/form-data; boundary=b"


def part(name, value, header=b""):
    return b'--b\r\nContent-Disposition: form-data; name="%b"\r\n%b\r\n%b\r\n' % (name, header, value)


@resumable
async def greet():
    return done((await ask(Name)).name)


@resumable
async def greet_by_hand():
    return done((await (await suspend(button)).form())["name"])


def send(page, content_type, body):
    return Page(page.client, page.client.post(page.url, content=body, headers={"content-type": content_type}))


@pytest.mark.parametrize(
    ("content_type", "body", "name"),
    [
        (f"{FORM}; charset=ISO-8859-1", b"name=Zo%EB+%80", "Zoë €"),
        (f'{FORM};charset="Shift_JIS"', b"name=%93%FA%96%7B", "日本"),
        (FORM, b"_charset_=windows-1251&name=%DF", "Я"),
        (f"{FORM}; charset=UTF-8", b"name=Zo%C3%AB", "Zoë"),
        (f"{PARTS}; charset=latin1", part(b"name", b"Zo\xeb") + b"--b--", "Zoë"),
        (PARTS, part(b"name", b"Zo\xeb", b"Content-Type: text/plain; charset=iso-8859-1\r\n") + b"--b--", "Zoë"),
        (PARTS, part(b"name", b"\xdf") + part(b"_charset_", b"windows-1251") + b"--b--", "Я"),
    ],
)
def test_a_form_is_read_in_the_character_set_that_it_declares(serve, content_type, body, name):
    client = serve(greet, greet_by_hand)
    assert send(visit(client, "/greet"), content_type, body).title == name
    if content_type.startswith(FORM):
        assert send(visit(client, "/greet_by_hand"), content_type, body).title == name


@pytest.mark.parametrize("charset", ["nonsense", "base64", "unicode_escape"])
def test_an_unknown_character_set_is_refused(serve, charset):
    assert send(visit(serve(greet), "/greet"), f"{FORM}; charset={charset}", b"name=x").status == 415


def test_bytes_that_are_no_text_are_asked_for_again(serve):
    assert "field-name-error" in send(visit(serve(greet), "/greet"), FORM, b"name=Zo%EB").ids


@pytest.mark.parametrize(
    ("sent", "shown"),
    [
        ("8.15.00\u202fAM.png", "8.15.00\u202fAM.png"),
        ("履歴\u3000書.pdf", "履歴\u3000書.pdf"),
        ("Zoe\u0308 👩\u200d💻.txt", "Zoë 👩\u200d💻.txt"),
        ("bill\u202efdp.exe", "billfdp.exe"),
        ('say "hi".txt', 'say "hi".txt'),
    ],
)
def test_a_file_has_the_name_that_its_owner_sees(client, sent, shown):
    assert visit(client, "/filing").submit(files={"file": (sent, b"x")}).title == f"Got {shown}"


def test_a_form_that_is_cut_short_is_not_taken_for_a_smaller_file(client):
    page = visit(client, "/filing")
    refusal = send(page, PARTS, part(b'file"; filename="a.txt', b"the first half"))
    assert refusal.status == 400
    assert visit(client, refusal.html.partition('<a href="')[2].partition('"')[0]).url == page.url


@resumable
async def digest():
    document = await ask(Document)
    await ask(Name)
    found = hashlib.sha256()
    async for chunk in document.file.chunks():
        assert len(chunk) <= 1 << 20
        found.update(chunk)
    return done(filed("big", await document.file.read()) + f" {found.hexdigest()}")


@pytest.mark.parametrize("size", [0, 512 * 1024, 3_000_001])
def test_a_large_file_is_stored_in_chunks_and_its_draft_goes_whole(serve, store, size):
    content = os.urandom(size)
    page = visit(serve(digest), "/digest").submit(files={"file": ("other", os.urandom(2_000_000))}, pages="x")
    page = page.submit(files={"file": ("big", content)}).submit(pages="1").submit(name="Ann")
    assert page.title == filed("big", content) + f" {hashlib.sha256(content).hexdigest()}"
    assert (max(map(len, store.contents.values())) < 1 << 20, store.size - size < 20_000) == (True, True)
