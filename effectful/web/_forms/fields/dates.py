"""Dates and times in the usual notations. What has two readings is refused, never guessed."""

import re
from datetime import date, datetime, time

from ..._runs.questions import Invalid
from ..wording.languages import EXACT, Language
from ..wording.speech import Message
from .text import western

_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th|er|º|°)(?!\w)")
_NUMBER = re.compile(r"\d+")
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_CLOCK = r"""(?P<hour>\d\d?) (?: (?:[:.]|\ ?h\ ?) (?P<minute>\d\d) (?P<seconds>:\d\d(?:\.\d{1,9})?)? )?
             \s* (?: (?P<half>[ap]) \.?\ ?m\.? | (?P<sharp>h|uhr) )?"""
_TIME = re.compile(
    rf"""{_CLOCK} \s* (?P<utc> z | utc | gmt )?
         (?: \s* (?P<sign>[-+]) (?P<hours>\d\d?) (?P<minutes> :?[0-5]\d (?::[0-5]\d)? )? )?""",
    re.VERBOSE,
)
_RANGE = re.compile(rf"{_CLOCK} \s* (?:[-~/\u2014\u301c]|to|until|till|bis|à|a) \s* \d.*", re.VERBOSE)
_NAMED_ZONE = re.compile(rf"{_CLOCK} \s+ [a-z]{{2,5}}", re.VERBOSE)
_DATE_THEN_TIME = re.compile(r"(.+?)((?<=\d)t|,? (?:at|à|um|a las?) |,? )(\d\d?(?:[:.]\d\d|\s*(?:h|uhr|[ap]\.? ?m)).*)")
_NOT_A_DATE = Message("Enter a date, such as 2027-04-23 or 23 April 2027.")
_NOT_A_TIME = Message("Enter a time, such as 14:30 or 2:30 pm.")
_NOT_ONE_TIME = Message("Enter one time, not a range. Write a time zone as in 14:30 UTC-5.")
_NOT_A_YEAR = Message("Write the year with four digits, such as 2027.")


def read_date(text: str, language: Language) -> date:
    return _read_date(western(text).lower(), text, language)


def _read_date(text: str, typed: str, language: Language) -> date:
    calendar, numbers = language.calendar, _NUMBER.findall(text)
    words = calendar.words(_NUMBER.sub(" ", _ORDINAL.sub("", text)))
    month = calendar.month(words) if words and len(numbers) == 2 else None
    if month is None and (words or len(numbers) != 3):
        raise Invalid(_NOT_A_DATE)

    year_first = len(numbers[0]) >= 4
    year = numbers.pop(0 if year_first else -1)
    if any(len(number) > 2 for number in numbers):
        raise Invalid(_NOT_A_DATE)
    if len(year) != 4 or (year[0] == "0" and language is not EXACT):  # a browser's picker pads 90 to 0090
        raise Invalid(_NOT_A_YEAR)
    if month:
        _check_calendar(year, typed, language)
        return _date(year, month=month, day=int(numbers[0]))
    _check_calendar(year, typed, language, doubtful=calendar.has_twin and not _ISO.fullmatch(text))

    first, second = map(int, numbers)
    if year_first or second > 12:
        return _date(year, month=first, day=second)
    found = _date(year, month=second, day=first)
    if first > 12 or first == second or calendar.day_first:
        return found
    other = found.replace(month=first, day=second)
    if calendar.day_first is False and "." not in text:  # with points, it is likely to be a European's
        return other
    facts = {"text": text, "one": found, "other": other}
    raise Invalid(
        Message(
            "{text} is ambiguous: the day or the month could come first. Write {one:long} or {other:long}.", **facts
        )
    )


def _check_calendar(year: str, typed: str, language: Language, *, doubtful: bool = False) -> None:
    own_digits = language is not EXACT and not "".join(_NUMBER.findall(typed)).isascii()
    if doubtful or language.calendar.is_foreign_year(int(year), own_digits=own_digits):
        raise Invalid(Message("Enter the date by the Gregorian calendar, such as 2027-04-23 or 23 April 2027."))


def read_time(text: str, language: Language) -> time:
    return _time(western(text).lower(), dated=False, iso=False)


def read_datetime(text: str, language: Language) -> datetime:
    match = _DATE_THEN_TIME.fullmatch(western(text).lower())
    if not match:
        raise Invalid(Message("Enter a date and a time, such as 2027-04-23 14:30."))
    return datetime.combine(_read_date(match[1], text, language), _time(match[3], dated=True, iso=match[2] == "t"))


def write_moment(value: object, language: Language) -> str:
    """In ISO 8601, as a browser's picker wants it. Seconds that are zero stay only to tell a zone from a range."""
    if isinstance(value, datetime | time):
        seconds = value.second or value.microsecond or (isinstance(value, time) and value.tzinfo)
        return value.isoformat(timespec="auto" if seconds else "minutes")
    return str(value)


def write_date(value: object, language: Language) -> str:
    return str(value.date() if isinstance(value, datetime) else value)


def _time(text: str, *, dated: bool, iso: bool) -> time:
    match = _TIME.fullmatch(text)
    if not match or not (match["minute"] or match["half"] or match["sharp"]):
        if _RANGE.fullmatch(text):
            raise Invalid(_NOT_ONE_TIME)
        if _NAMED_ZONE.fullmatch(text):  # CST, IST and BST each name several
            raise Invalid(Message("Write the time zone as an offset, as in 14:30 UTC+2."))
        raise Invalid(_NOT_A_TIME)
    if match["sign"] == "-" and not (iso or match["utc"] or _is_offset(match, dated)):
        raise Invalid(_NOT_ONE_TIME)

    hour = int(match["hour"])
    if match["half"]:
        if not 1 <= hour <= 12:
            raise Invalid(_NOT_A_TIME)
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    if hour > 23:
        raise Invalid(_NOT_A_TIME)
    zone = "Z" if match["utc"] else ""
    if match["sign"]:
        zone = f"{match['sign']}{match['hours']:0>2}:{(match['minutes'] or '00').lstrip(':')}"
    try:
        return time.fromisoformat(f"{hour:02}:{match['minute'] or '00'}{match['seconds'] or ''}{zone}")
    except ValueError:
        raise Invalid(_NOT_A_TIME) from None


def _is_offset(match: re.Match[str], dated: bool) -> bool:
    """Whether what follows a minus is written as programs write a zone, and as nobody writes the end of a range."""
    hours, minutes = match["hours"], match["minutes"] or ""
    if len(hours) != 2 or int(hours) > 12 or len(minutes) > 3:
        return False
    spaced = match.string[match.start("sign") - 1] == " "
    return bool(match["seconds"]) or (spaced and (len(minutes) == 2 or (dated and len(minutes) == 3)))


def _date(year: str, *, month: int, day: int) -> date:
    if not 1 <= month <= 12:
        raise Invalid(Message("There is no month {month}.", month=month))
    try:
        return date(int(year), month, day)
    except ValueError:
        raise Invalid(Message("There is no {day} {month:month} {year}.", day=day, month=month, year=year)) from None
