"""Wording that is put into the page's language only when it is shown."""

from collections.abc import Callable
from datetime import date, datetime, time
from decimal import Decimal
from string import Formatter
from typing import Any, Self, TypeVar, cast

from babel.dates import format_date
from babel.numbers import format_decimal

from ..._runs.locals import Local
from . import currencies
from .languages import UNSTATED, Language
from .translators import Translator

T = TypeVar("T")

_COUNTS = ("count", "most", "length")


class _Message(str):
    """Its own English text, which remembers the msgid and the facts that it was made from.

    `plural` is the msgid for a `count` other than one. A fact that is itself a message is translated too.
    Stored refusals name this class, as an attribute of `effectful.web`.
    """

    msgid: str
    plural: str | None
    facts: dict[str, Any]

    def __new__(cls, msgid: str, plural: str | None = None, /, **facts: object) -> Self:
        english = plural if plural and facts["count"] != 1 else msgid
        self = super().__new__(cls, _ENGLISH.vformat(english, (), facts) if facts else english)
        self.msgid, self.plural, self.facts = msgid, plural, facts
        return self

    def __getnewargs_ex__(self) -> tuple[tuple[str, str | None], dict[str, Any]]:
        return (self.msgid, self.plural), self.facts

    def __getstate__(self) -> None:
        return None


Message = _Message


class Own(str):
    """A text of the app's, which may be data. The catalogue leaves it alone, though it may read "Back"."""

    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def own(text: T) -> T:
    """Markup, a lazy string and a message stay what they are."""
    return cast(T, Own(text)) if type(text) is str else text


class Speech(Formatter):
    """Says things in one language. The app's `translate` is asked first, and then the packaged catalogue."""

    def __init__(self, language: Language = UNSTATED, translator: Translator | None = None) -> None:
        self.language = language
        self._translate = translator.gettext if translator else None
        self._translate_counted = translator.ngettext if translator else None

    def say(self, text: Any) -> Any:
        """Takes whatever a template may pass, such as None, markup or a lazy string, and keeps what it cannot say."""
        if not text or (self._translate is None and not self.language.known):
            return text
        if self._translate and (theirs := self._translate(text)) != text:
            return theirs
        if isinstance(text, Message) and text.facts:
            return self._fill(text)
        return self.language.catalogue.gettext(text) if type(text) in (str, Message) else text

    def has_own(self, text: str) -> bool:
        """Whether the app translates this itself."""
        return self._translate is not None and self._translate(text) != text

    def _fill(self, message: Message) -> str:
        msgid, plural, facts = message.msgid, message.plural, message.facts
        english = plural if plural and facts["count"] != 1 else msgid
        if "text" in facts and self.language.direction == "rtl":
            facts = facts | {"text": f"\u2068{facts['text']}\u2069"}  # what the visitor typed keeps its own direction
        if (theirs := self._translated(message, english)) != english:
            try:
                return self.vformat(theirs, (), facts)
            except (LookupError, ValueError, AttributeError) as error:
                raise ValueError(f"translate= turned {english!r} into {theirs!r}. Keep the parts in braces.") from error
        catalogue = self.language.catalogue
        pattern = catalogue.ngettext(msgid, plural, facts["count"]) if plural else catalogue.gettext(msgid)
        return self.vformat(pattern, (), facts)

    def _translated(self, message: Message, english: str) -> str:
        """By the app. A count has plural forms in some languages even where English needs only one."""
        count = next((message.facts[name] for name in _COUNTS if name in message.facts), None)
        if self._translate_counted and count is not None:
            counted = self._translate_counted(message.msgid, message.plural or message.msgid, count)
            if counted != english:
                return counted
        return self._translate(english) if self._translate else english

    def format_field(self, value: Any, format_spec: str) -> str:
        """A number is written as it may be typed. `,` groups its digits, and `long` and `month` give a month's name."""
        language = self.language
        if isinstance(value, Message | Own):
            return str(self.say(value))
        if format_spec == "month":
            return str(language.locale.months["format"]["wide"][value])
        if format_spec == "currency":
            return currencies.name_of(value, language)
        if format_spec == ",":
            return format_decimal(value, locale=language.locale)
        if isinstance(value, float | Decimal):
            return str(value).removesuffix(".0" if isinstance(value, float) else "").replace(".", language.point)
        if isinstance(value, datetime):
            return f"{self.format_field(value.date(), format_spec)} {self.format_field(value.timetz(), '')}"
        if isinstance(value, time):
            return value.isoformat(timespec="auto" if value.second or value.microsecond else "minutes")
        if isinstance(value, date) and (language.known or format_spec == "long"):
            return format_date(value, "long", locale=language.locale)
        return str(value)


_ENGLISH = Speech()

speaker: Local[Callable[[], Speech]] = Local("effectful.web.speaker", lambda: _ENGLISH)
"""Asked each time, since a flow may bind its language in the middle of a step."""


def current_speech() -> Speech:
    return speaker.get()()
