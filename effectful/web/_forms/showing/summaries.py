"""Answers as a person reads them back."""

from collections.abc import Iterator, Sequence
from datetime import date, time
from decimal import Decimal

from babel.numbers import format_decimal

from ..._runs.questions import Invalid
from ..._runs.uploads import Upload
from ..fields.fields import USE_DEFAULT, Field
from ..models.sheets import Entry, Section
from ..wording import currencies
from ..wording.languages import Language
from ..wording.speech import Message, Speech

_NOTHING = Message("Not provided")


def summary(entries: Sequence[Entry | Section], language: Language, speech: Speech) -> Iterator[tuple[str, str]]:
    for entry in entries:
        if isinstance(entry, Entry):
            yield str(speech.say(entry.part.label)), _text(entry, language, speech)
            continue
        if not entry.rows:
            yield str(speech.say(entry.part.label)), str(speech.say(_NOTHING))
        for row in entry.rows:
            for label, text in summary(row.entries, language, speech):
                heading = str(speech.say(row.label))  # the radio buttons of a union have the label of their row
                yield label if label == heading and row.inputs is not row.entries else f"{heading} \u2013 {label}", text


def _text(entry: Entry, language: Language, speech: Speech) -> str:
    field, kind = entry.part, entry.part.kind
    if field.secret:  # it is not kept, so whether an optional one was given is not known
        return "\u2022" * 8 if field.required else str(speech.say(Message("Not shown")))
    typed = "\n".join(field.texts(entry.answers or ())).replace("\r\n", "\n").strip()
    if typed and not (kind.local or kind.options):
        return typed
    try:
        value = field.read(entry.answers, language)
    except Invalid:
        return typed or str(speech.say(Message("No") if kind.widget == "checkbox" else _NOTHING))
    if value is USE_DEFAULT:
        value = field.default()
    if value is None or value is USE_DEFAULT:
        return str(speech.say(_NOTHING))
    items = value if field.many and isinstance(value, list | tuple | set | frozenset) else [value]
    return "\n".join(_in_words(item, field, speech) for item in items) or str(speech.say(_NOTHING))


def _in_words(value: object, field: Field, speech: Speech) -> str:
    if isinstance(value, Upload):
        return value.filename
    if options := field.kind.options:
        return str(speech.say(options.labels.get(options.write(value), str(value))))
    if field.kind.currency and isinstance(value, int | float | Decimal):
        return currencies.in_words(value, field.kind.currency, speech.language)
    if isinstance(value, date | time):
        return speech.format_field(value, "long")
    if isinstance(value, float | Decimal) and -1e15 < value < 1e15 and "e" not in str(value).lower():
        whole, _, fraction = str(value).removesuffix(".0" if isinstance(value, float) else "").partition(".")
        grouped = format_decimal(Decimal(whole), locale=speech.language.locale)
        return grouped + (speech.language.point + fraction if fraction else "")
    return speech.format_field(value, "")  # a whole number may be a year or a code, so it is not grouped
