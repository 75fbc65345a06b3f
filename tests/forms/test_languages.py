"""Pages, numbers and messages in the visitor's language."""

import gettext
import pickle
import re
import runpy
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Literal

import pytest
from babel.messages.pofile import read_po
from hypothesis import given, settings
from hypothesis import strategies as st
from markupsafe import Markup
from pydantic import BaseModel, Field
from starlette.testclient import TestClient

from effectful import Dynamic, dumps, loads
from effectful.web import Invalid

from .pages import Templates, form, posted, refusal, show, single
from .site import app

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "scripts/messages"))
Money = Annotated[Decimal, Field(decimal_places=2)]


def speaking(tag):
    return Templates(language=tag).speaking()


@pytest.mark.parametrize(
    ("tag", "hint", "typed", "expected"),
    [
        *[(tag, hint, "1.500", 1500) for tag in ("de", "es", "pt-BR") for hint in (int, float, Decimal, Money)],
        *[(tag, hint, "1.500", 1.5) for tag in (None, "en", "es-MX", "ja") for hint in (float, Decimal)],
        *[(tag, hint, "1,500", 1.5) for tag in ("de", "fr") for hint in (float, Decimal)],
        *[("en", hint, "1,500", 1500) for hint in (int, float, Money)],
        *[("de", Money, typed, 1234.5) for typed in ("1.234,50", "1234.5", "1,234.50")],
        ("fr", int, "1\u202f500", 1500),
        ("de", float, "1,5e3", 1500),
        ("de", list[float], "1,5\n1.500", [1.5, 1500]),
        ("de-DE-u-co-phonebk", int, "1.500", 1500),
        *[
            (tag, date, typed, date(2027, 3, 1))
            for tag, typed in [("fr", "1er mars 2027"), ("de", "1. März 2027"), ("es", "1 de marzo de 2027")]
        ],
        ("de", date, "1 March 2027", date(2027, 3, 1)),
        ("de", datetime, "23.4.2027 um 14.30 Uhr", datetime(2027, 4, 23, 14, 30)),
        ("fr", datetime, "23 avril 2027 à 14 h 30", datetime(2027, 4, 23, 14, 30)),
    ],
)
async def test_input_is_read_as_the_page_is_written(tag, hint, typed, expected):
    with speaking(tag):
        assert (await single(hint).parse(posted(x=typed))).x == expected


@pytest.mark.parametrize(
    ("tag", "hint", "typed", "message"),
    [
        ("fr", float, "1.500", "Écrivez 1500 ou 1,5."),
        ("de", Money, "1,500", "Schreiben Sie 1500 oder 1,5."),
        ("de", list[int], "10,20", "Zeile 1: Schreiben Sie in jede Zeile nur eine Zahl"),
        ("de", Annotated[float, Field(ge=0.5)], "0", "Geben Sie mindestens 0,5 ein."),
        ("de", Annotated[Decimal, Field(ge=Decimal("0.5"))], "0", "Geben Sie mindestens 0,5 ein."),
        ("de", Annotated[date, Field(ge=date(2027, 1, 1))], "2026-01-01", "1. Januar 2027"),
        ("es", date, "03/04/2027", "Escriba 3 de abril de 2027 o 4 de marzo de 2027."),
        ("fr", date, "29/2/2027", "Le 29 février 2027"),
        ("fr", date, "3 jui 2027", "Saisissez une date"),
        ("fr-CA", Annotated[str, Field(max_length=1)], "ab", "au plus 1 caractère."),
        ("fr", Annotated[str, Field(min_length=3)], "ab", "au moins 3 caractères."),
        ("de", str, "x" * 100_001, "100.001 Zeichen"),
        ("it", Annotated[float, Field(ge=0.5)], "0", "Enter 0,5 or more."),
        ("qq", float, "1,500", "Write 1500 or 1.5."),
    ],
    ids=lambda value: ascii(value)[:20],
)
async def test_a_stored_refusal_is_shown_in_the_language_of_the_moment(tag, hint, typed, message):
    question, secret = single(hint), "s" * 16
    with speaking(tag):
        stored = dumps((await refusal(question, x=typed)).fields, secret=secret)
    invalid = Invalid(**loads(stored, secret=secret))
    assert message in show(question, {}, invalid, templates=Templates(language=tag)).one(id="field-x-error").text
    assert show(question, {}, invalid).one(id="field-x-error").text == invalid.fields["x"]
    assert pickle.loads(pickle.dumps(invalid.fields)) == invalid.fields


class Lot(BaseModel):
    count: int
    weight: float
    exact: Decimal
    price: Money
    parts: list[Decimal]


tags = st.sampled_from([None, "en", "de", "fr", "de-CH", "ar", "hi"])
thousandths = st.decimals(-2000, 2000, places=3)
lots = st.builds(
    Lot,
    weight=st.floats(allow_nan=False, allow_infinity=False) | thousandths.map(float),
    exact=thousandths,
    price=st.decimals(-2000, 2000, places=2),
    parts=st.lists(thousandths, max_size=3),
)


@pytest.mark.long
@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(lots, tags, tags)
async def test_an_answer_keeps_its_meaning_when_the_language_changes(lot, first, second):
    question = form(Lot, lot)
    sent = show(question, templates=Templates(language=first)).submitted()
    with speaking(first):
        kept = question.remember(sent)
    with speaking(second):
        assert await question.parse(kept) == lot
        assert await question.parse(show(question, kept, templates=Templates(language=second)).submitted()) == lot


@pytest.mark.parametrize(("first", "second", "meant"), [("de", "en", 1500), (None, "de", 1.5), ("en", "de", 1.5)])
async def test_a_page_is_read_in_the_language_that_it_was_drawn_in(first, second, meant):
    question = single(float)
    sent = show(question, templates=Templates(language=lambda: first)).submitted() | posted(x="1.500")
    with speaking(second):
        assert (await question.parse(sent)).x == meant


async def test_a_page_has_its_language_and_direction():
    language = Dynamic("forms.language")
    templates = Templates(language=language.get)
    with language.bind("fr"):
        page = show(single(str, name="nom"), {}, await refusal(single(str, name="nom")), True, templates)
    assert (page.one("html").attrs["lang"], page.one("title").text) == ("fr", "Erreur\xa0: Single")
    assert [e.text for e in page.all("a") + page.all("button") if e.text] == [
        "Renseignez le champ «\xa0Nom\xa0».",
        "Retour",
        "Continuer",
    ]
    with language.bind("he"):
        assert show(single(str), templates=templates).one("html").attrs["dir"] == "rtl"


@pytest.mark.parametrize(
    ("words", "typed", "expected"),
    [
        ({"Use at least 3 characters.": "Trop court"}, "a", "Trop court"),
        ({"Use at least {count} characters.": "Almeno {count}"}, "a", "Almeno 3"),
        ({"This field is required.": "Obligatoire"}, "", "Obligatoire"),
        ({"X": "Vorname"}, "", "Füllen Sie das Feld „Vorname“ aus."),
        ({}, "a", "Verwenden Sie mindestens 3 Zeichen."),
    ],
)
async def test_translate_comes_before_the_catalogue(words, typed, expected):
    question = single(Annotated[str, Field(min_length=3)])
    templates = Templates(translate=lambda text: words.get(text, text), language="de")
    assert (
        show(question, {}, await refusal(question, x=typed), False, templates).one(id="field-x-error").text == expected
    )


async def test_gettext_itself_will_do_and_braces_in_text_stay():
    question = single(Annotated[str, Field(title="{0} {label}")])
    templates = Templates(translate=gettext.NullTranslations().gettext)
    assert show(question, {}, await refusal(question), False, templates).one("a").text == "Enter {0} {label}."


def test_a_language_that_is_no_tag_is_named():
    with pytest.raises(ValueError, match=r"'de,en;q=0\.8', which is not a tag"):
        Templates(language="de,en;q=0.8")
    with pytest.raises(TypeError, match="a tag such as"):
        Templates(language=lambda: 3).render("message.html")


@pytest.mark.long
@pytest.mark.parametrize("path", SCRIPT["CATALOGUES"], ids=lambda path: path.stem)
def test_every_message_is_translated(path):
    with path.open("rb") as file:
        catalogue = read_po(file)
    messages = [message for message in catalogue if message.id]
    assert {message.id for message in messages} == set(SCRIPT["wording"]()), "Run scripts/messages."
    for message in messages:
        english = message.id[0] if message.pluralizable else message.id
        texts = message.string if message.pluralizable else [message.string]
        assert all(texts) and not message.fuzzy, english
        for text in texts:
            assert set(re.findall("{.*?}", text)) == set(re.findall("{.*?}", english.replace("noun", "label")))


def test_a_refusal_of_the_engine_is_translated_too():
    client = TestClient(app)
    page = client.get(str(client.get("/packaged").url)[:-30])
    assert "Diese Seite gibt es nicht" in page.text and "Die Adresse ist unvollständig" in page.text


def test_a_blank_control_follows_the_wording_of_each_page():
    question = single(Annotated[Literal["a", "b"] | None, Field(title="<b>")], None)
    for translate, legend, option in [
        (str, "<b> (optional)", "A"),
        (str.swapcase, "<B> (OPTIONAL)", "a"),
        (lambda text: Markup("<b></b>") if text == "<b>" else text, " (optional)", "A"),
        (lambda text: "<b></b>" if text == "<b>" else text, "<b></b> (optional)", "A"),
    ]:
        page = show(question, templates=Templates(translate=translate))
        assert (page.one("legend").text, page.all("label")[0].text) == (legend, option)


def test_a_long_text_is_read_beside_the_loop_and_comes_back_whole():
    client, text = TestClient(app), "日本語か\u3099" * 20_000
    page = client.post(client.get("/packaged").url, data={"choice": "1"})
    page = client.post(page.url, data={"notiz": text, "pakete.0.gramm": "1.500"})
    assert f"1 {'日本語が' * 20_000} [1500]" in client.post(page.url, data={"_": ""}).text
