"""Amounts, numbers and dates as a locale writes them, and a site with several languages."""

import gettext
import io
from datetime import UTC, date, datetime, time
from decimal import Decimal
from typing import Annotated, Literal

import jsonschema
import pytest
from babel.dates import format_date
from babel.messages import Catalog, mofile
from babel.numbers import format_currency
from pydantic import AwareDatetime, BaseModel, Field, NaiveDatetime
from starlette.applications import Starlette
from starlette.testclient import TestClient

from effectful import resumable
from effectful.web import Flows, Invalid, ask, render
from effectful.web._forms._asked import _Choice, _Form

from .pages import Templates, posted, refusal, show, single

TAGS = "ar bg ca cs de de-AT de-CH el en-GB en-IN en-US es-MX fa fi fr fr-CA he hi hu ja ko lt lv nl pl pt-BR ru sv"
TAGS += " th tr uk vi zh zh-TW"


def money(currency, hint=Decimal, **limits):
    return Annotated[hint, Field(json_schema_extra={"currency": currency}, **limits)]


EUR, USD = money("EUR"), money("USD")


async def read(tag, hint, typed):
    with Templates(language=tag).speaking():
        return (await single(hint).parse(posted(x=typed))).x


@pytest.mark.parametrize(
    ("tag", "hint", "typed", "expected"),
    [
        *[("de", EUR, typed, Decimal("12.50")) for typed in ("€12,50", "12,50 €", "12,50€", "eur 12,5", "12,50 Euro")],
        *[("de", EUR, typed, Decimal(12)) for typed in ("12,-", "12,– €", "€ 12,--", "12")],  # noqa: RUF001
        *[(tag, EUR, "1.200,-", Decimal(1200)) for tag in ("de", "en", None)],
        *[("de", EUR, typed, Decimal(-5)) for typed in ("-€5", "€-5", "\u22125 €", "-5,-")],
        *[(tag, USD, "$1,200.00", Decimal(1200)) for tag in (None, "en", "en-US", "en-GB", "de")],
        *[("en", USD, typed, Decimal("0.5")) for typed in ("$.50", ".50", "US$ 0.50", "$0.50 USD", "0.5 dollars")],
        ("en", money("CAD"), "$5", Decimal(5)),
        ("en", money("PLN"), "5 zł", Decimal(5)),
        *[("de-CH", money("CHF"), typed, Decimal(1200)) for typed in ("Fr. 1'200.-", "Fr.1200", "CHF 1\u2019200.00")],
        ("sv", money("SEK"), "120:-", Decimal(120)),
        ("ja", money("JPY", int), "1,200円", 1200),
        ("de", money("EUR", int), "1.200,- €", 1200),
        ("de", money("EUR", float), "12,50 €", 12.5),
        ("en", money("KWD"), "KWD 1.250", Decimal("1.25")),
        ("de", money("EUR", decimal_places=3), "1,799 €", Decimal("1.799")),
        ("de", money("EUR", list[Decimal]), "1,50 €\n2,-", [Decimal("1.5"), 2]),
        *[(tag, int, typed, 12) for tag, typed in [("en-US", "12.00"), ("de", "12,00"), ("fr", "12,0")]],
        *[(tag, int, "1,00,000", 100_000) for tag in ("en-IN", "hi", "en")],
        ("en-US", Decimal, "12,50", Decimal("12.5")),
        *[(tag, date, "03.04.2027", date(2027, 4, 3)) for tag in ("de", "de-CH", "pl", "ru", "en-GB")],
        *[(tag, date, "03/04/2027", date(2027, 4, 3)) for tag in ("en-GB", "en-AU", "fr", "es-ES", "pt-BR")],
        *[(tag, date, "03/04/2027", date(2027, 3, 4)) for tag in ("en-US", "es-PR")],
        *[(tag, date, "2027-03-04", date(2027, 3, 4)) for tag in ("de", "en-US", "th", "ne", "am")],
        ("de", datetime, "03.04.2027 14:30", datetime(2027, 4, 3, 14, 30)),
        *[
            (tag, date, typed, date(2027, month, 3))
            for tag, month, spellings in [
                ("de", 3, ("3. Maerz 2027", "3. MARZ 2027", "3.Mrz.2027", "3März2027", "03MAR2027")),
                ("de", 1, ("3. Jänner 2027", "3. Jaenner 2027")),
                ("fr", 2, ("3 fevrier 2027", "3 fév. 2027")),
                ("fr", 8, ("3 aout 2027",)),
                ("es", 9, ("3 de setiembre del 2027",)),
                ("pl", 10, ("3 pazdziernika 2027 r.", "3 X 2027", "3 październik 2027")),
                ("cs", 6, ("3. cerven 2027",)),
                ("tr", 4, ("3 NİSAN 2027", "3 NISAN 2027")),
                ("tr", 11, ("3 kasim 2027",)),
                ("el", 5, ("3 μαιου 2027".upper(),)),
                ("ar", 1, ("3 كانون الثاني 2027",)),
            ]
            for typed in spellings
        ],
        ("en", date, "12 October 1492", date(1492, 10, 12)),
    ],
)
async def test_it_is_read(tag, hint, typed, expected):
    value = await read(tag, hint, typed)
    assert (value, type(value)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("tag", "hint", "typed", "cause"),
    [
        *[("en", EUR, typed, "US Dollar (USD). Enter an amount in Euro (EUR).") for typed in ("$12", "12 usd", "€1 $")],
        ("de", EUR, "£12", "British Pound"),
        ("en-US", money("CAD"), "$5", "US Dollar"),
        ("en-CA", USD, "$5", "Canadian Dollar"),
        ("en", USD, "CA$5", "Canadian Dollar"),
        *[("en", EUR, f"12{sign}", f"without “{sign}”") for sign in ("k", "zł", "million €")],
        *[("en", EUR, typed, "") for typed in ("€", "12-", "-€-5", "(12)", "12€50", "1,50,-", "€1.500", "12.50,-")],
        ("en", EUR, "EUR.50", "in digits"),
        ("en", EUR, "0.125", "at most 2 decimal places"),
        ("en", money("JPY"), "1.5", "at most 0 decimal places"),
        ("en", money("EUR", int), "€1.50", "whole number"),
        ("en", Decimal, "€12", "in digits"),
        *[("en-US", int, typed, "out of place") for typed in ("12,00", "1,0", "1,0000", "1200,0", "1,00,000", "12,")],
        *[(tag, int, typed, "out of place") for tag, typed in [("de", "12.00"), (None, "12,00")]],
        *[("en-US", hint, typed, "out of place") for hint in (float, USD) for typed in ("12,00", "1,2000")],
        *[(tag, date, "03/04/2027", "ambiguous") for tag in (None, "en", "es", "en-CA", "ja", "en-Latn", "qq")],
        ("en-US", date, "03.04.2027", "ambiguous"),
        *[
            (tag, hint, typed + clock, "Gregorian")
            for hint, clock in ((date, ""), (datetime, " 10:00"))
            for tag, typed in [
                ("th", "3 มีนาคม 2570"),
                ("th", "03/03/2570"),
                ("en-TH", "2570-03-03"),
                ("fa", "1405/12/12"),
                ("en", "۱۴۰۵/۱۲/۱۲"),
                ("ar", "24/09/1448"),
                ("he", "3.3.5787"),
                ("ne", "2083-11-19"),
                ("am", "24/06/2019"),
            ]
        ],
        ("zh-TW", date, "116/03/03", "Enter a date"),
        ("ja", date, "令和9年3月3日", "Enter a date"),
    ],
)
async def test_it_is_refused(tag, hint, typed, cause):
    with pytest.raises(Invalid) as caught:
        await read(tag, hint, typed)
    assert cause in caught.value.fields["x"]


@pytest.mark.parametrize("tag", TAGS.split())
async def test_what_babel_writes_is_read(tag):
    locale = tag.replace("-", "_")
    for day in (date(2027, month, 3) for month in range(1, 13)):
        for width in ("medium", "long"):
            assert await read(tag, date, format_date(day, width, locale=locale)) == day
    for currency in ("EUR", "USD", "CHF", "INR"):
        for amount in (Decimal("1234567.50"), Decimal("-1234")):
            assert await read(tag, money(currency), format_currency(amount, currency, locale=locale)) == amount


async def test_a_date_keeps_its_meaning_when_the_language_changes():
    question = single(date)
    for typed in ("03/04/2027", "03-04-2027", "03 04 2027"):
        with Templates(language="en-GB").speaking():
            kept = question.remember(posted(x=typed))
        assert show(question, kept, templates=Templates(language="en-US")).submitted()["x"] == ["2027-04-03"]


def test_an_amount_shows_its_currency():
    question = single(money("EUR", float), 12.5)
    for tag, classes, value in [("de", "amount after", "12,50"), ("en", "amount", "12.50")]:
        page = show(question, templates=Templates(language=tag))
        field = page.one(name="x")
        assert (field.parent.attrs["class"], field.attrs["value"]) == (classes, value)
        assert page.one(id=field.attrs["aria-describedby"]).text == "€"
    assert question.as_json(None)["schema"]["properties"]["x"]["currency"] == "EUR"
    assert question.look() != single(money("USD", float), 12.5).look()


@pytest.mark.parametrize(("hint", "cause"), [(money("EURO"), "ISO 4217"), (money("EUR", str), "only a number")])
def test_a_currency_that_cannot_be(hint, cause):
    with pytest.raises(TypeError, match=cause):
        single(hint)


@pytest.mark.parametrize(
    ("hint", "value", "format_"),
    [
        (AwareDatetime, datetime(2027, 4, 3, 9, tzinfo=UTC), "date-time"),
        *[(hint, datetime(2027, 4, 3, 9), None) for hint in (datetime, NaiveDatetime)],
        (datetime, datetime(2027, 4, 3, 9, 0, 0, 5, UTC), None),
        (time, time(9), None),
        (date, date(2027, 4, 3), "date"),
    ],
)
def test_only_a_time_with_an_offset_has_a_format_that_requires_one(hint, value, format_):
    page = single(hint, value).as_json(None)
    assert page["schema"]["properties"]["x"].get("format") == format_
    validator = jsonschema.Draft202012Validator(page["schema"], format_checker=jsonschema.FormatChecker())
    assert validator.is_valid(page["values"])
    assert format_ or not validator.is_valid({"x": "noon"})


async def test_what_was_typed_keeps_its_own_direction():
    arabic, question = Templates(language="ar"), single(int)
    assert show(single(str, name="phone"), templates=arabic).one(name="phone").attrs["dir"] == "auto"
    assert show(single(Literal["+44 20", "b"]), templates=arabic).all("bdi")[-2].text == "+44 20"
    error = show(question, {}, await refusal(question, x="-12,00"), templates=arabic).one(id="field-x-error")
    assert "\u2068-12,00\u2069" in error.text


class Seat(BaseModel):
    back: int
    side: Literal["Back", "Front"]
    sure: Literal["yes", "no"]


def test_data_that_reads_like_the_librarys_wording_stays():
    german = Templates(language="de")
    for question in (_Choice(("Back", "Continue"), "Change"), _Choice((1, 2), "Change", labels=("Back", "Continue"))):
        page = show(question, posted(choice=question.offers[0][0]), back=True, templates=german)
        assert [each.text for each in page.all("h1") + page.all("button")] == ["Change", "Zurück", "Back", "Continue"]
        with german.speaking():
            assert [option["label"] for option in question.as_json(None)["options"]] == ["Back", "Continue"]
    page = show(_Form(Seat, choices={"back": {1: "Yes", 2: "Continue"}}), templates=german)
    assert page.all("legend")[0].text == "Back"
    assert [each.text for each in page.all("label")] == ["Yes", "Continue", "Back", "Front", "Ja", "Nein"]


def polish():
    catalogue, compiled = Catalog("pl"), io.BytesIO()
    forms = ("{count} znak", "{count} znaki", "{count} znaków")
    catalogue.add(("Use at least {count} character.", "Use at least {count} characters."), forms)
    catalogue.add(("This is too long, at {length:,} characters.",) * 2, ("znak", "{length} znaki", "znaków"))
    catalogue.add("Continue", "Dalej")
    mofile.write_mo(compiled, catalogue)
    return gettext.GNUTranslations(io.BytesIO(compiled.getvalue()))


@pytest.mark.parametrize("translate", [polish(), polish().gettext, {"pl": polish()}], ids=["object", "method", "map"])
async def test_counts_take_their_plural_forms(translate):
    templates = Templates(language="pl-PL", translate=translate)
    for fewest, typed, said in [
        (2, 1, "2 znaki"),
        (5, 1, "5 znaków"),
        (22, 1, "22 znaki"),
        (1, 100_002, "100002 znaki"),
    ]:
        question = single(Annotated[str, Field(min_length=fewest)])
        page = show(question, {}, await refusal(question, x="a" * typed), templates=templates)
        assert page.one(id="field-x-error").text == said


class Parcel(BaseModel):
    grams: float


@resumable
async def weigh():
    return render("message.html", title=f"{(await ask(Parcel)).grams} g")


LANGUAGES = ["en-GB", "en-US", "de", "pl", "pt-BR", "zh-Hans", "zh-Hant", "nb"]


@pytest.fixture
def client():
    flows = Flows("memory://", language=LANGUAGES, translate={"pl": polish()})
    return TestClient(Starlette(routes=[flows.route("/", weigh)]))


@pytest.mark.parametrize(
    ("header", "tag"),
    [
        *[(header, "en-GB") for header in ("", "*", "ja", "en", "en-AU,de", "de;q=0", ";;,=", "de;q=x", "x" * 5000)],
        *[(header, "de") for header in ("DE-at", "fr, de;q=0.8, en;q=0.7", "en;q=0.1,de", "*, en;q=0", "*,en;q=0.5")],
        ("en-us,en;q=0.9", "en-US"),
        ("en;q=0,en-US", "en-US"),
        ("pt-PT", "pt-BR"),
        ("zh-TW", "zh-Hant"),
        ("zh-CN", "zh-Hans"),
        ("no", "nb"),
    ],
    ids=lambda value: value[:20],
)
def test_a_list_of_languages_is_negotiated(client, header, tag):
    assert f'<html lang="{tag}"' in client.get("/", headers={"accept-language": header}).text


def test_each_request_has_its_own_language(client):
    page = client.get("/", headers={"accept-language": "pl"})
    assert "Dalej" in page.text and "Dalej" not in client.get(page.url).text
    assert "1500.0 g" in client.post(page.url, data={"grams": "1.500"}, headers={"accept-language": "de"}).text
    assert "1.5 g" in client.post(client.get("/").url, data={"grams": "1.500"}).text
    with pytest.raises(ValueError, match="one or more tags"):
        Flows("memory://", language=[])
