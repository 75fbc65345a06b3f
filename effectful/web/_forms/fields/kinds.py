"""From a field's type to its kind: the control that asks for one value, and how that is read and written."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time
from decimal import Decimal
from enum import Enum
from typing import Any, Literal, get_args, get_origin

from babel.numbers import get_currency_precision, is_currency
from pydantic import AwareDatetime, NaiveDatetime, PydanticUserError, SecretStr, TypeAdapter

from ..._runs.questions import Invalid
from ..._runs.uploads import Upload
from ..wording.languages import Language
from ..wording.speech import Message
from . import dates, numbers
from .money import Money
from .options import Options
from .text import words

REQUIRED = Message("This field is required.")
_UNTICKED = Message("Tick this box to continue.")


def _as_text(value: object, language: Language) -> str:
    return str(value.get_secret_value() if isinstance(value, SecretStr) else value)


@dataclass(frozen=True, slots=True)
class Kind:
    widget: str
    read: Callable[[str, Language], object] = _as_text
    write: Callable[[Any, Language], str] = _as_text
    missing: str = REQUIRED
    attributes: Mapping[str, str] = field(default_factory=dict)
    options: Options | None = None
    type: str = "string"
    format: str = ""
    """These two are in the words of JSON Schema."""
    zoned: bool | None = None
    """Whether a time must have an offset, or must not. None if it may."""
    currency: str | None = None

    @property
    def moment(self) -> bool:
        return self.format in ("date", "time", "date-time")

    @property
    def number(self) -> bool:
        return self.type in ("integer", "number")

    @property
    def local(self) -> bool:
        """Whether the same text may mean another thing in another language."""
        return self.number or self.moment


TEXT = Kind("text")
PASSWORD = Kind("password")
FILE = Kind("file", missing=Message("Choose a file."), type="object")
_LITERALLY = {"autocapitalize": "none", "spellcheck": "false"}
_EMAIL = Kind("text", attributes={"inputmode": "email", **_LITERALLY}, format="email")
_URL = Kind("text", attributes={"inputmode": "url", **_LITERALLY}, format="uri")
_DATE = Kind("date", dates.read_date, dates.write_date, format="date")
_TIME = Kind("time", dates.read_time, dates.write_moment, attributes={"step": "any"}, format="time")
_DATETIME = Kind(
    "datetime-local", dates.read_datetime, dates.write_moment, attributes={"step": "any"}, format="date-time"
)
_AMOUNT = Kind("text", numbers.read_amount, numbers.write_amount, type="number", format="decimal")
_NUMBERS: dict[object, Kind] = {
    int: Kind("text", numbers.read_int, numbers.write_number, type="integer"),
    float: Kind("text", numbers.read_float, numbers.write_number, type="number"),
    Decimal: Kind("text", numbers.read_decimal, numbers.write_number, type="number", format="decimal"),
}
_BY_TYPE: dict[object, Kind] = {
    SecretStr: PASSWORD,
    Upload: FILE,
    date: _DATE,
    time: _TIME,
    datetime: _DATETIME,
    AwareDatetime: replace(_DATETIME, widget="text", attributes={}, zoned=True),  # no picker has a time zone
    NaiveDatetime: replace(_DATETIME, zoned=False),
}
_BY_FORMAT = {
    "date": _DATE,
    "date-time": _DATETIME,
    "email": _EMAIL,
    "uri": _URL,
    **dict.fromkeys(("", "name-email", "phone", "uuid", "uuid4", "ipv4", "ipv6", "ipvanyaddress"), TEXT),
}
_PASSWORD_WORDS = {"password", "passwd", "passphrase", "passcode", "pwd"}
_LONG_TEXT_WORDS = {"bio", "comment", "comments", "description", "feedback", "message", "note", "notes"}
_TICKS = Options([True, False])


def kind_of(name: str, type_: object, limits: Mapping[str, Any], *, alone: bool) -> Kind | None:
    """The kind for a plain type, if there is one. `alone` says that it is neither optional nor in a list."""
    if get_origin(type_) is Literal:
        items = get_args(type_)
        if alone and len(items) == 1 and items[0] is True:
            return Kind("checkbox", _read_consent, _TICKS.write, _UNTICKED, options=_TICKS)
        return choice_of(Options(items))
    if not isinstance(type_, type):
        return None
    if type_ is bool:
        return Kind("checkbox", _read_tick, _TICKS.write, options=_TICKS) if alone else choice_of(_TICKS)
    if issubclass(type_, Enum):
        if not len(type_):
            raise ValueError("it has no options. Give the enum a member")
        return choice_of(Options(type_))
    if type_ is str:
        return _text(words(name), limits)
    if type_ in _NUMBERS:
        return _number(type_, limits)
    return _BY_TYPE.get(type_) or _by_schema(type_)


def with_widget(kind: Kind, widget: object, type_: object) -> Kind:
    """The kind with the control that the field asked for."""
    if widget == kind.widget:
        return kind
    allowed = [kind.widget]
    if type_ is str:
        allowed = ["text", "textarea", "password"]
    elif kind.widget in ("radio", "select"):
        allowed = ["radio", "select"]
    elif kind.widget in ("date", "time", "datetime-local"):
        allowed.append("text")
    if widget not in allowed:
        raise ValueError(f"its widget cannot be {widget!r}. Use {' or '.join(map(repr, allowed))}")
    return replace(kind, widget=str(widget), attributes={})


def with_currency(kind: Kind, currency: object, type_: Any, limits: Mapping[str, Any]) -> Kind:
    if not (isinstance(currency, str) and is_currency(currency := currency.upper())):
        raise ValueError(f"its currency cannot be {currency!r}. Use a code of ISO 4217, such as 'EUR'")
    if kind.options:
        return kind
    if not kind.number:
        raise ValueError("only a number can have a currency. Use Decimal, int or float")
    money = Money(currency, type_, limits.get("decimal_places", get_currency_precision(currency)))
    return replace(kind, read=money.read, write=money.write, currency=currency)


def choice_of(options: Options) -> Kind:
    widget = "radio" if len(options.items) <= 6 else "select"
    return Kind(widget, options.read, options.write, Message("Choose an option."), options=options)


def _read_tick(text: str, language: Language) -> object:
    try:
        return _TICKS.read(text)
    except Invalid:
        raise Invalid(Message("Tick this box or leave it empty.")) from None


def _read_consent(text: str, language: Language) -> object:
    if not _read_tick(text, language):
        raise Invalid(_UNTICKED)
    return True


def _text(name: list[str], limits: Mapping[str, Any]) -> Kind:
    if _PASSWORD_WORDS.intersection(name):
        return PASSWORD
    if "email" in name[-1:] or name[-2:] == ["email", "address"]:
        return _EMAIL
    if {"phone", "telephone", "mobile"}.intersection(name):
        return Kind("tel")
    if _LONG_TEXT_WORDS.intersection(name[-1:]) or limits.get("max_length", 0) > 255:
        return Kind("textarea")
    return TEXT


def _number(type_: type, limits: Mapping[str, Any]) -> Kind:
    """Not `type=number`, which drops what it cannot read and changes under the scroll wheel."""
    kind = _AMOUNT if type_ is Decimal and limits.get("decimal_places", 3) < 3 else _NUMBERS[type_]
    if limits.get("ge", limits.get("gt", -1)) < 0:
        return kind  # the number pad of some phones has no minus
    return replace(kind, attributes={"inputmode": "numeric" if type_ is int else "decimal"})


def _by_schema(type_: type) -> Kind | None:
    """Types that pydantic reads from a string, such as `EmailStr`, `HttpUrl`, `UUID` and `PastDate`."""
    try:
        schema = TypeAdapter(type_).json_schema()
    except PydanticUserError:
        return None
    return _BY_FORMAT.get(schema.get("format", "")) if schema.get("type") == "string" else None
