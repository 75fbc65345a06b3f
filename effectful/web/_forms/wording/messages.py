"""Pydantic's errors, which are written for programmers, in words for the person at the form."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date, datetime, time
from typing import Any

from ..fields.kinds import REQUIRED, Kind
from ..fields.numbers import too_precise
from .speech import Message


def too_many(count: int) -> Message:
    return Message("Give at most {count} item.", "Give at most {count} items.", count=count)


_Words = Mapping[str, tuple[str, Callable[[Any], Message]]]
"""For each of pydantic's codes, the fact that its message needs."""

_FIXED = {
    "missing": REQUIRED,
    "string_pattern_mismatch": Message("This is not in the expected format."),
    "date_past": Message("Enter a date in the past."),
    "date_future": Message("Enter a date in the future."),
    "datetime_past": Message("Enter a time in the past."),
    "datetime_future": Message("Enter a time in the future."),
    "timezone_aware": Message("Add the time zone, as in 2027-04-23 14:30 +02:00."),
    "timezone_naive": Message("Leave out the time zone."),
    "url_parsing": Message("Enter a full address, such as https://example.com."),
    "uuid_parsing": Message("Enter an identifier of 32 digits and letters from a to f."),
}
_LIMITED: _Words = {
    "string_too_short": (
        "min_length",
        lambda n: Message("Use at least {count} character.", "Use at least {count} characters.", count=n),
    ),
    "string_too_long": (
        "max_length",
        lambda n: Message("Use at most {count} character.", "Use at most {count} characters.", count=n),
    ),
    "too_short": (
        "min_length",
        lambda n: Message("Give at least {count} item.", "Give at least {count} items.", count=n),
    ),
    "too_long": ("max_length", too_many),
    "greater_than": ("gt", lambda n: Message("Enter a number above {limit}.", limit=n)),
    "greater_than_equal": ("ge", lambda n: Message("Enter {limit} or more.", limit=n)),
    "less_than": ("lt", lambda n: Message("Enter a number below {limit}.", limit=n)),
    "less_than_equal": ("le", lambda n: Message("Enter {limit} or less.", limit=n)),
    "multiple_of": ("multiple_of", lambda n: Message("Enter a multiple of {step}.", step=n)),
    "decimal_max_digits": (
        "max_digits",
        lambda n: Message("Use at most {count} digit.", "Use at most {count} digits.", count=n),
    ),
    "decimal_max_places": ("decimal_places", too_precise),
    "decimal_whole_digits": (
        "whole_digits",
        lambda n: Message(
            "Use at most {count} digit before the decimal point.",
            "Use at most {count} digits before the decimal point.",
            count=n,
        ),
    ),
    "url_scheme": ("expected_schemes", lambda s: Message("Enter an address that starts with {schemes}.", schemes=s)),
}
_FOR_MOMENTS: _Words = {
    "greater_than": ("gt", lambda at: Message("This must be after {limit}.", limit=_moment(at))),
    "greater_than_equal": ("ge", lambda at: Message("This must be {limit} or later.", limit=_moment(at))),
    "less_than": ("lt", lambda at: Message("This must be before {limit}.", limit=_moment(at))),
    "less_than_equal": ("le", lambda at: Message("This must be {limit} or earlier.", limit=_moment(at))),
}
_FOR_SECRETS: _Words = {"too_short": _LIMITED["string_too_short"], "too_long": _LIMITED["string_too_long"]}


def plain_words(error: Mapping[str, Any], kind: Kind | None) -> str:
    """A validator's own message is passed on as it is. None of the others repeats the input."""
    code, facts = error["type"], error.get("ctx", {})
    if code in ("value_error", "assertion_error") and "error" in facts:
        return str(facts["error"]) or Message("This is not valid.")
    if code == "value_error" and "email address" in error["msg"]:
        return Message("Enter an e-mail address, such as name@example.com.")
    if re.match(r"ip_(?:v4|v6|any)_address", code):
        return Message("Enter an IP address.")

    special = _FOR_MOMENTS if kind and kind.moment else _FOR_SECRETS if kind and kind.widget == "password" else {}
    words = special.get(code) or _LIMITED.get(code)
    if words and words[0] in facts:  # an app's own error may borrow one of pydantic's codes
        return words[1](facts[words[0]])
    return _FIXED.get(code) or str(error["msg"])


def _moment(limit: object) -> object:
    """Pydantic gives it as ISO text."""
    for read in (date.fromisoformat, datetime.fromisoformat, time.fromisoformat):
        with suppress(TypeError, ValueError):
            return read(limit)  # type: ignore[arg-type]
    return limit
