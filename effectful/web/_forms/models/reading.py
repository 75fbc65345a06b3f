"""From a sheet of answers to an instance of the model, or to every error that can be known by now."""

import asyncio
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ..._runs.questions import Invalid
from ..._secrecy import HIDDEN
from ..fields.fields import USE_DEFAULT
from ..fields.kinds import REQUIRED
from ..wording.languages import EXACT, Language
from ..wording.messages import plain_words, too_many
from ..wording.speech import Message
from .models import Model, Union
from .sheets import Entry, Row, Section, Sheet, walk

_MUCH_TEXT = 4000  # characters, which take a few milliseconds at worst
_SHORTEST_SECRET = 3
_adapter: Callable[[type], TypeAdapter[Any]] = lru_cache(maxsize=1024)(TypeAdapter)


async def read(model: Model, sheet: Sheet, refused: Mapping[str, str]) -> Any:
    """`refused` holds what was found wrong with the answers before they became text."""
    errors: dict[str, str] = {}
    answers = (answer for entry in walk(sheet.entries) if isinstance(entry, Entry) for answer in entry.answers or ())
    if sum(len(answer) for answer in answers if isinstance(answer, str)) > _MUCH_TEXT:
        data = await asyncio.to_thread(
            _data, model, sheet.entries, sheet.language, errors
        )  # runs none of the app's code
    else:
        data = _data(model, sheet.entries, sheet.language, errors)
    inside = tuple(f"{name}." for name in refused)  # what is no object lacks no field
    errors = {name: message for name, message in errors.items() if not name.startswith(inside)} | dict(refused)

    try:
        instance = _adapter(model.type).validator.validate_python(data, strict=False, by_alias=False, by_name=True)
    except ValidationError as error:
        found = _in_words(error, model, sheet, errors)
        found.fields = {name: message for name, message in found.fields.items() if not name.startswith(inside)}
    except Invalid as invalid:
        found = invalid
    except KeyError as error:  # a validator looked for a field that could not be read
        if not any(error.args == (step,) for name in errors for step in name.split(".")):
            raise
        found = Invalid()
    else:
        if not errors:
            return instance
        found = Invalid()
    # With a field unread, a verdict on the whole would be about values that nobody gave.
    raise Invalid(None if errors else found.message, **(found.fields | errors))


def without_secrets(invalid: Invalid, sheet: Sheet) -> Invalid:
    """A refusal is stored and shown, and a validator's or a check's message may repeat what was typed."""
    entries = [entry for entry in walk(sheet.entries) if isinstance(entry, Entry) and entry.part.secret]
    typed = {text.strip() for entry in entries for text in entry.part.texts(entry.answers or ())}
    spellings = typed | {re.sub(r"[ -]", "", text) for text in typed}

    def masked(message: str) -> str:
        if isinstance(message, Message):  # its own words are no secret, though somebody's password may be among them
            facts = {name: fact(value) for name, value in message.facts.items()}
            return Message(message.msgid, message.plural, **facts)
        return plain(message)

    def fact(value: object) -> object:
        if isinstance(value, Message) and value.facts:
            return masked(value)
        return plain(value) if isinstance(value, str) else value

    def plain(message: str) -> str:
        for secret in sorted(spellings, key=len, reverse=True):
            if len(secret) >= _SHORTEST_SECRET and secret in str(message):
                message = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", HIDDEN, str(message))
        return message

    fields = {name: masked(message) for name, message in invalid.fields.items()}
    return Invalid(invalid.message and masked(invalid.message), **fields)


def _data(model: Model, entries: Sequence[Entry | Section], language: Language, errors: dict[str, str]) -> object:
    data = {}
    for entry in entries:
        try:
            if isinstance(entry, Entry):
                value = entry.part.read(entry.answers, language)
            else:
                value = _rows(entry, language, errors)
        except Invalid as invalid:
            errors[entry.name] = invalid.message or ""
        else:
            if value is not USE_DEFAULT:
                data[model.keys[entry.part.name]] = value
    return data


def _rows(section: Section, language: Language, errors: dict[str, str]) -> object:
    part = section.part
    if section.cut:
        if part.most is None or section.count > part.most:
            raise Invalid(too_many(part.most or len(section.rows)))
        raise Invalid(Message("Some rows did not arrive. Check those shown, and add the others again."))
    if language is EXACT and not section.given:
        if part.has_default:
            return USE_DEFAULT
        if part.many and not part.nullable:
            raise Invalid(REQUIRED)
    rows = [_row(row, language, errors) for row in section.rows]
    if not rows and part.nullable:
        return None
    return rows if part.many else rows[0]


def _row(row: Row, language: Language, errors: dict[str, str]) -> object:
    if row.model:
        return _data(row.model, row.entries, language, errors)
    (radios,) = row.entries
    assert isinstance(radios, Entry)
    try:
        return radios.part.read(radios.answers, language)  # None, if no kind need be chosen
    except Invalid as invalid:
        errors[radios.name] = invalid.message or ""
        return {}


def by_input(invalid: Invalid, model: Model, sheet: Sheet) -> Invalid:
    """The app names the field of a union's kind by its path, which is not the name of its input."""
    names = {model.without_kinds(name): name for name in _names(sheet.entries)}
    return Invalid(invalid.message, **{names.get(name, name): message for name, message in invalid.fields.items()})


def _names(entries: Sequence[Entry | Section]) -> Iterator[str]:
    for entry in entries:
        yield entry.name
        for row in entry.rows if isinstance(entry, Section) else ():
            yield row.name
            yield from _names(row.entries)


def _in_words(error: ValidationError, model: Model, sheet: Sheet, unread: Mapping[str, str]) -> Invalid:
    general: list[str] = []
    errors: dict[str, str] = {}
    spoilt = {name[:end] for name in unread for end, character in enumerate(name) if character == "."}
    for detail in error.errors(include_url=False, include_input=False):
        name, entry, rest = _locate(detail["loc"], model, sheet.entries)
        message = plain_words(detail, entry.part.kind if entry else None)
        if entry and rest and isinstance(rest[0], int):
            problem = message if isinstance(message, Message) else Message(message)
            message = Message("Item {number}: {problem}", number=rest[0] + 1, problem=problem)
        if not name:
            general.append(message)
        elif name not in spoilt:
            errors.setdefault(name, message)
    return Invalid(general[0] if len(general) == 1 else " ".join(general) or None, **errors)


def _locate(
    path: Sequence[int | str], model: Model, entries: Sequence[Entry | Section], name: str = ""
) -> tuple[str, Entry | None, Sequence[int | str]]:
    """The name of the input, row or section that pydantic means, the input if it is one, and the rest of the path."""
    entry = next((entry for entry in entries if path and model.keys[entry.part.name] == path[0]), None)
    if entry is None:
        return name, None, path
    if isinstance(entry, Entry):
        return entry.name, entry, path[1:]
    index, *rest = (path[1:] or [""]) if entry.part.many else (0, *path[1:])
    if not isinstance(index, int) or index >= len(entry.rows):
        return entry.name, None, ()
    row = entry.rows[index]
    if row.model is None:
        return row.name, None, ()
    is_union = isinstance(entry.part.model, Union)  # pydantic's path then goes through the tag
    return _locate(rest[1:] if is_union else rest, row.model, row.entries, row.name)
