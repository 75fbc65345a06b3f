"""Input as people type it: the clean value, or a message that names the cause."""

from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from enum import Enum
from typing import Annotated, Literal
from uuid import UUID

import pytest
from pydantic import AwareDatetime, Field, HttpUrl, NaiveDatetime, PastDate, SecretStr

from .pages import PHOTO, SCAN, Upload, posted, refusal, single

Money = Annotated[Decimal, Field(decimal_places=2)]
Phone = Annotated[str, Field(pattern=r"^[+0-9 ]+$")]


class Language(Enum):
    ENGLISH = "en"
    FRENCH = "Français"
    OTHER = 3


CLEAN = [
    (str, " \xa0Ada Lovelace\u3000\u200b\t", "Ada Lovelace"),
    (str, "Zoe\u0308 山田 👩\u200d💻", "Zo\xeb 山田 👩\u200d💻"),
    (str, "a\r\n\r\n b\rc\r\n", "a\n\n b\nc"),
    (str | None, "  ", None),
    (SecretStr, " e\u0301 ", SecretStr(" e\u0301 ")),
    *[(int, text, 42) for text in (" 42\xa0", "+42", "042", "42.0", "٤٢", "४२", "\uff14\uff12")],
    *[(int, text, -7) for text in ("-7", "\u22127", "\u2013 7")],
    *[(int, text, 1234567) for text in ("1,234,567", "1.234.567", "1\u202f234\u202f567", "12,34,567")],
    (int | None, "", None),
    (int | None, "0", 0),
    *[(Decimal, text, Decimal("1234.50")) for text in ("1,234.50", "1.234,50", "1 234,50", "1'234.50")],
    (Decimal, "\u0661\u066c\u0662\u0663\u0664\u066b\u0665\u0660", Decimal("1234.50")),
    (Decimal, "1,5", Decimal("1.5")),
    (Decimal, "0,125", Decimal("0.125")),
    (Decimal, "1234,567", Decimal("1234.567")),
    (Decimal, "1.234", Decimal("1.234")),
    (Decimal, "-.5", Decimal("-0.5")),
    (float, "2,5", 2.5),
    (float, "1e-7", 1e-7),
    *[
        (date, text, date(2027, 12, 25))
        for text in ("2027-12-25", "25/12/2027", "12/25/2027", "25.12.2027", "2027年12月25日", "٢٥/١٢/٢٠٢٧")
    ],
    *[(date, text, date(2027, 4, 3)) for text in ("3 April 2027", "APR 3, 2027", "3rd of april 2027")],
    (date, "1 August 2027", date(2027, 8, 1)),
    (date, "4/4/2027", date(2027, 4, 4)),
    (PastDate, "25/12/1999", date(1999, 12, 25)),
    *[(time, text, time(14, 30)) for text in ("14:30", "14.30", "14h30", "2:30 PM", "2:30p.m.", "14:30:00")],
    (time, "12 am", time(0)),
    (time, "12pm", time(12)),
    *[
        (datetime, text, datetime(2027, 12, 25, 9))
        for text in ("2027-12-25T09:00", "25/12/2027 9:00", "Dec 25, 2027 at 9am")
    ],
    (AwareDatetime, "2027-12-25T09:00Z", datetime(2027, 12, 25, 9, tzinfo=UTC)),
    (datetime, "2027-12-25 09:00 -05:00", datetime(2027, 12, 25, 9, tzinfo=timezone(timedelta(hours=-5)))),
    *[(bool, text, True) for text in ("yes", "on", "TRUE", "1")],
    *[(bool, text, False) for text in ([], "", "off", "false", "0")],
    (bool, ["0", "1"], True),
    (bool | None, "", None),
    (bool | None, "no", False),
    (Literal[True], "on", True),
    *[(Language, text, Language.ENGLISH) for text in ("en", " EN ", "english")],
    *[(Language, text, Language.FRENCH) for text in ("FRANC\u0327AIS", "french")],
    (Language, "3", Language.OTHER),
    (Literal["mW", "MW"], "MW", "MW"),
    (Literal[1, 2], "2", 2),
    (Literal["a"] | Literal["b"] | None, "B", "b"),
    (Literal["a", None], "", None),
    (list[Literal["a", "b"]], ["B", "a", "b"], ["b", "a"]),
    (set[Language], [], set()),
    (list[Language] | None, [], None),
    (list[str], " a \r\n\r\nb, c", ["a", "b, c"]),
    (tuple[int, ...], ["1", "2\n3"], (1, 2, 3)),
    (HttpUrl, " https://example.com/a ", HttpUrl("https://example.com/a")),
    (UUID, "0" * 32, UUID(int=0)),
    (Upload, PHOTO, PHOTO),
    (Upload | None, [], None),
    (list[Upload], [PHOTO, SCAN], [PHOTO, SCAN]),
    *[
        (AwareDatetime, f"2027-04-23 {clock}", datetime(2027, 4, 23, 14, 30, tzinfo=timezone(timedelta(hours=hours))))
        for hours, clocks in {
            0: ("14:30 GMT", "14:30 utc", "14:30Z", "2:30 pm GMT", "14:30:00.000Z"),
            2: ("14:30 +0200", "14:30+0200", "14:30 +02", "14:30 GMT+2", "14:30 UTC +02:00", "14.30 +02:00"),
            5.5: ("14:30 +0530", "14:30 UTC+5:30"),
            -5: ("14:30 -0500", "14:30 UTC\u22125", "14:30:00-05:00", "14:30 GMT-0500"),
        }.items()
        for clock in clocks
    ],
    (datetime, "2027-04-23T09:00-10:00", datetime(2027, 4, 23, 9, tzinfo=timezone(timedelta(hours=-10)))),
    (time, "9:00 UTC-10", time(9, tzinfo=timezone(timedelta(hours=-10)))),
    (list[Decimal], "10.5\n-2", [Decimal("10.5"), -2]),
    *[
        (Phone, f"{mark}+44{mark} 20 7946{mark}{mark} 0000{mark}", "+44 20 7946 0000")
        for mark in "\ufe0d\ufe0f\u200b\u200c\u200d\u200e\u202a\u202d\u2066\u2069\xad\u2060\u3164\u180e\U000e0041"
    ],
    (int, "4\u20602\ufe0f", 42),
    (int, "\u0664\u200c\u0662", 42),
    (str, "ad\u200dmin", "admin"),
    (str, "e\u200b\u0301", "\xe9"),
    (str, "ok\U000e0068\U000e0069", "ok"),
    (str | None, "\u200d", None),
    *[
        (str, f"\u200e{spelling} \u200d", spelling)
        for spelling in (
            "\u0645\u06cc\u200c\u062e\u0648\u0627\u0647\u0645",  # Persian, with a non-joiner
            "\u0d05\u0d35\u0d28\u0d4d\u200d",  # Malayalam, which ends in a joiner
            "\u845b\U000e0100\u57ce",  # a variant of an ideograph, in a surname
            "\u182e\u1823\u1829\u182d\u180b\u1823\u182f",
            "\u2764\ufe0f",
            "1\ufe0f\u20e3",
            "\U0001f3f3\ufe0f\u200d\U0001f308",
            "\U0001f469\U0001f3fd\u200d\u2695\ufe0f",
            "\U0001f3f4\U000e0067\U000e0062\U000e0077\U000e006c\U000e0073\U000e007f",
        )
    ],
    (str, "x" + "\u304b\u3099" * 3000, "x" + "\u304c" * 3000),
    (str, "xx" + "\u1112\u1161\u11ab" * 3000, "xx" + "\ud55c" * 3000),
]

REFUSED = [
    *[(hint, " \xa0", "required") for hint in (str, int, date)],
    *[(hint, "a\x00b", "control character") for hint in (str, SecretStr, int, list[str], Language)],
    (str, "\ud800", "control character"),
    (str, "x" * 100_001, "too long"),
    (str, "a" + "\u0301\u0316" * 40_000, "too many accents"),
    *[(hint, "9" * 5000, "too long") for hint in (int, float, Decimal, date, time, datetime)],
    (list[int], "1\n" * 1001, "at most 1000"),
    (list[Language], ["en"] * 1001, "at most 1000"),
    (Decimal, "1,234", "the comma could mark thousands or decimals. Write 1234 or 1.234."),
    (float, "-1,500", "Write -1500 or -1.5."),
    (int, "1,234", "the comma could mark thousands or decimals. Write 1234."),
    *[(hint, "1.000", "the point could mark thousands or decimals. Write 1000 or 1.") for hint in (int, Money)],
    (int, "1.5", "whole number"),
    *[
        (hint, text, "in digits")
        for hint in (int, float, Decimal)
        for text in (
            "nan",
            "-Infinity",
            "1_000",
            "0x1f",
            "1,23,4",
            "1 2",
            "1.2.3",
            "-",
            ".",
            "--1",
            "2²",
            "$5",
        )
    ],
    *[(hint, "1e999999999", "in digits") for hint in (int, Decimal)],
    (float, "1e999", "too large"),
    (float, "1e-999", "too close to zero"),
    (date, "03/04/2027", "the day or the month could come first. Write 3 April 2027 or 4 March 2027."),
    (datetime, "03/04/2027 10:00", "ambiguous"),
    (date, "25/12/27", "four digits"),
    (date, "29/2/2027", "There is no 29 February 2027."),
    (date, "2027-13-01", "There is no month 13."),
    *[(date, text, "Enter a date") for text in ("tomorrow", "1800000000", "May June 2027", "1/999/2027")],
    *[(time, text, "Enter a time") for text in ("24:00", "10:60", "13 pm", "7")],
    (datetime, "2027-12-25", "a date and a time"),
    (AwareDatetime, "2027-12-25 09:00", "Add the time zone"),
    (NaiveDatetime, "2027-12-25 09:00Z", "Leave out the time zone"),
    (PastDate, "2999-01-01", "in the past"),
    (bool, "perhaps", "Tick this box or leave it empty"),
    *[(Literal[True], text, "Tick this box to continue") for text in ([], "no")],
    (Language, [], "Choose an option"),
    (Language, "de", "one of the options"),
    (Literal["mW", "MW"], "mw", "one of the options"),
    (list[int], "1\n\nx", "Line 3: Enter a whole number"),
    (list[Annotated[int, Field(gt=0)]], "1\n0", "Item 2: Enter a number above 0."),
    (Annotated[list[Language], Field(min_length=1)], [], "Choose at least one"),
    (Annotated[list[str], Field(max_length=1)], "a\nb", "at most 1 item."),
    (Annotated[str, Field(min_length=3)], " ab ", "at least 3 characters"),
    (Annotated[SecretStr, Field(min_length=8)], "short", "at least 8 characters"),
    (Annotated[str, Field(pattern=r"^\d+$")], "a", "expected format"),
    (Annotated[int, Field(ge=1)] | None, "0", "Enter 1 or more."),
    (Annotated[date, Field(ge=date(2027, 1, 1))], "2026-01-01", "2027-01-01 or later"),
    (Annotated[datetime, Field(gt=datetime(2027, 1, 1))], "2026-01-01 9:00", "after 2027-01-01 00:00."),
    (Annotated[float, Field(lt=10)], "10", "below 10."),
    (list[str], ["x" * 60_000] * 2, "too long"),
    (Money, "0.125", "at most 2 decimal places"),
    (HttpUrl, "example", "full address"),
    (Upload, [], "Choose a file"),
    (Upload | None, "me.png", "Only the name"),
    (str, PHOTO, "does not take a file"),
    *[
        (hint, day + span, "one time, not a range")
        for hint, day in ((time, ""), (datetime, "2027-04-23 "))
        for span in (
            *("9:00-10:00", "09:00\u201310:00", "9:00 - 10:00", "9am-10am", "9:00-10", "9:00 to 10:00", "9h-10h"),
            *("9:00-10:30 pm", "09:00:00-10:00:00", "13:00 -14:00", "9.00-10.00", "9:00-1000"),
        )
    ],
    (time, "9-10am", "not a range"),
    (time, "9:00 -10:00", "not a range"),
    (datetime, "2027-04-23 14:30 CST", "as an offset"),
    *[(date, text, "four digits") for text in ("0090-04-23", "0990-04-23", "23/04/0027", "20277-04-23")],
    (datetime, "0027-04-23T14:30", "four digits"),
    *[
        (list[hint], line, "one number on each line")
        for hint in (int, float, Decimal)
        for line in ("10,20,300", "100,200", "10,20", "100 200 300", "1, 2", "1;2", "1\uff0c200", "1,-2")
    ],
    *[(str, blank, "required") for blank in ("\u200d", "\ufe0f \u200c", "\u3164", "\u115f\u1160", "\u2800", "\xad")],
]


def brief(value):
    return ascii(value)[:30]


@pytest.mark.parametrize(("hint", "typed", "expected"), CLEAN, ids=brief)
async def test_clean_result(hint, typed, expected):
    value = (await single(hint).parse(posted(x=typed))).x
    assert value == expected
    assert type(value) is type(expected)


@pytest.mark.parametrize(("hint", "typed", "cause"), REFUSED, ids=brief)
async def test_refusal_names_the_cause(hint, typed, cause):
    invalid = await refusal(single(hint), x=typed)
    assert cause in invalid.fields["x"]
    assert invalid.message is None


@pytest.mark.parametrize(
    ("hint", "default", "answers", "expected"),
    [
        (bool, True, {}, False),
        (list[Language], [Language.ENGLISH], {}, []),
        (int, 3, {"x": [""]}, 3),
        (str, "", {"x": [" "]}, ""),
        (int | None, 3, {"x": [""]}, None),
        (int | None, 3, {}, 3),
        (int | None, ..., {}, None),
    ],
)
async def test_what_an_empty_field_means(hint, default, answers, expected):
    assert (await single(hint, default).parse(answers)).x == expected
