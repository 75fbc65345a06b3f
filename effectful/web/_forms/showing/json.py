"""A form for a program: its JSON Schema, its answers as JSON values, and JSON values as answers."""

import math
from collections.abc import Mapping, Sequence
from datetime import date, time
from decimal import Decimal
from typing import Any

from ..._runs.questions import KEPT, LANGUAGE, REFUSED, Answers, Invalid
from ..._runs.uploads import Upload
from ..fields.fields import USE_DEFAULT, Declared, Field
from ..fields.options import NOT_OFFERED, in_json, same_in_json
from ..models.models import Model, Nested, Union, Written
from ..models.sheets import Entry, Section
from ..wording.languages import EXACT, Language
from ..wording.messages import too_many
from ..wording.speech import Message, Speech

UNKNOWN = Message("There is no such field.")
_COMMANDS = ("_back", "_button")
_MAX_VALUES = 2000
_MAX_REFUSALS = 100
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_CLOCK = r"\d{2}:\d{2}(:\d{2}(\.\d+)?)?"
_CLOCKS = {"time": _CLOCK, "date-time": rf"\d{{4}}-\d{{2}}-\d{{2}}T{_CLOCK}"}
"""These formats require an offset, so a field that does not has a pattern in their place."""
_OFFSET = r"(Z|[-+]\d{2}:\d{2}(:\d{2})?)?"
_EXPECTED = {
    "string": Message("Send a string."),
    "integer": Message("Send a whole number."),
    "number": Message("Send a number."),
    "boolean": Message("Send true or false."),
    "array": Message("Send an array."),
    "object": Message("Send an object."),
}
_FILE = {
    "properties": {
        "filename": {"type": "string"},
        "content_type": {"type": "string"},
        "data": {"type": "string", "contentEncoding": "base64"},
        "size": {"type": "integer"},
        "key": {"type": "string"},
    },
    "anyOf": [{"required": ["filename", "data"]}, {"required": ["key"]}],
}


def schema(model: Model, speech: Speech) -> dict[str, Any]:
    if isinstance(model, Union):
        return {"oneOf": [_kind(model, sent, speech) for sent in model.kinds]}
    return {
        "type": "object",
        "properties": {name: _property(part, speech) for name, part in model.parts.items()},
        "required": [name for name, part in model.parts.items() if not (part.has_default or part.nullable)],
        "additionalProperties": False,
    }


def _kind(union: Union, sent: str, speech: Speech) -> dict[str, Any]:
    tag, kind = union.kinds[sent]
    found = schema(kind.model, speech)
    found["title"] = str(speech.say(union.options.labels[sent]))
    found["properties"] = {union.discriminator: {"const": in_json(tag.value)}, **found["properties"]}
    found["required"].insert(0, union.discriminator)
    return found


def _property(part: Field | Nested, speech: Speech) -> dict[str, Any]:
    found = schema(part.model, speech) if isinstance(part, Nested) else _one_value(part, speech)
    if part.many:
        found = {"type": "array", "items": found} | _limits(part.outer.limits, "Items")
    if part.nullable and "oneOf" in found:
        found["oneOf"].append({"const": None, "title": str(speech.say(Message("No answer")))})
    elif part.nullable:
        found["type"] = [*(found["type"] if isinstance(found["type"], list) else [found["type"]]), "null"]
    found["title"] = str(speech.say(part.label))
    if part.hint:
        found["description"] = str(speech.say(part.hint))
    return found


def _one_value(field: Field, speech: Speech) -> dict[str, Any]:
    kind, limits = field.kind, field.inner.limits
    if kind.widget == "checkbox":
        return {"type": "boolean", "const": True} if field.required else {"type": "boolean"}
    if kind.options:
        labels = kind.options.labels
        each = [
            {"const": in_json(item), "title": str(speech.say(labels[at]))} for at, item in kind.options.items.items()
        ]
        return {"oneOf": each} if each or (field.nullable and not field.many) else {"not": {}, "type": "string"}
    found: dict[str, Any] = {"type": ["number", "string"] if kind.format == "decimal" else kind.type}
    if kind.format in _CLOCKS and not kind.zoned:
        found["pattern"] = f"^{_CLOCKS[kind.format]}{_OFFSET if kind.zoned is None else ''}$"
    elif kind.format or field.password:
        found["format"] = kind.format or "password"
    if kind.currency:
        found["currency"] = kind.currency
    if field.secret:
        found["writeOnly"] = True
    if kind.widget == "file":
        return found | _FILE
    if kind.number:
        words = {**_BOUNDS, "multiple_of": "multipleOf"}
        bounds = {word: limits[name] for name, word in words.items() if name in limits}
        return found | {word: bound if isinstance(bound, int) else float(bound) for word, bound in bounds.items()}
    if "pattern" in limits:
        found["pattern"] = getattr(limits["pattern"], "pattern", limits["pattern"])
    return found | ({"minLength": 1} if field.required else {}) | _limits(limits, "Length")


def _limits(limits: Mapping[str, Any], of: str) -> dict[str, int]:
    return {end + of: limits[f"{end}_length"] for end in ("min", "max") if f"{end}_length" in limits}


def values(entries: Sequence[Entry | Section], language: Language) -> dict[str, Any]:
    """Without secrets, and without what has no answer yet. What cannot be read is given as it was typed."""
    found = {}
    for entry in entries:
        value: object
        if isinstance(entry, Entry):
            value = _value(entry, language)
        else:
            rows = [values(row.entries, language) for row in entry.rows]
            if entry.part.many and (rows or not entry.part.nullable):
                value = rows
            elif rows and entry.rows[0].model:
                value = rows[0]
            else:
                value = None if entry.part.nullable else USE_DEFAULT
        if value is not USE_DEFAULT:
            found[entry.part.name] = value
    return found


def _value(entry: Entry, language: Language) -> object:
    field, kind = entry.part, entry.part.kind
    typed = "\n".join(field.texts(entry.answers or ()))
    if field.secret:
        return USE_DEFAULT
    if typed.strip() and kind.type == "string" and not (kind.local or kind.options):  # long text is slow to clean
        lines = field.texts(entry.answers or ()) if language is EXACT else typed.splitlines()
        return [line for line in lines if line.strip()] if field.many else typed.replace("\r\n", "\n")
    if entry.answers is None and not field.has_default and not field.required:
        return None if field.nullable else [] if field.many else False
    try:
        value = field.read(entry.answers, language)
    except Invalid:
        if kind.widget == "checkbox":
            return False
        return (typed.splitlines() if field.many else typed) if typed.strip() else USE_DEFAULT
    return [_plain(item, field) for item in value] if isinstance(value, list) else _plain(value, field)


def _plain(value: object, field: Field) -> object:
    if isinstance(value, Upload):
        return {"filename": value.filename, "content_type": value.content_type, "size": value.size, "key": value.key}
    if field.kind.options and value is not None and value is not USE_DEFAULT:
        return in_json(value)
    if isinstance(value, date | time):
        return value.isoformat()
    return f"{value:f}" if isinstance(value, Decimal) else value


class Incoming:
    """Turns one JSON object into answers. Whatever it cannot take is noted, for `parse` to refuse."""

    def __init__(self, model: Model, data: Mapping[str, object]) -> None:
        self.answers: Written = {LANGUAGE: [EXACT.tag]}
        self._room = _MAX_VALUES
        self._model = model
        self._object(model, without_commands(data), "")

    def _object(self, model: Model, data: object, prefix: str) -> None:
        if not isinstance(data, Mapping):
            return refuse(self.answers, prefix[:-1], _EXPECTED["object"])
        if isinstance(model, Union):
            return self._union(model, data, prefix)
        for key, value in data.items():
            part = model.parts.get(key)
            if part is None:
                refuse(self.answers, pointer(self._model.without_kinds(prefix[:-1])) + unknown(key), UNKNOWN)
            else:
                try:
                    self._part(part, value, prefix + key)
                except Invalid as invalid:
                    refuse(self.answers, prefix + key, invalid.message or "")
            if len(self.answers.get(REFUSED, ())) >= 2 * _MAX_REFUSALS:
                break

    def _union(self, union: Union, data: Mapping[str, object], prefix: str) -> None:
        rest, name = dict(data), prefix + union.discriminator
        try:
            sent = str(_text(union.radios, rest.pop(union.discriminator, None)))
        except Invalid as invalid:
            return refuse(self.answers, name, invalid.message or "")
        self.answers[name], (_, kind) = [sent], union.kinds[sent]
        self._object(kind.model, rest, f"{prefix}{kind.name}.")

    def _part(self, part: Field | Nested, value: object, name: str) -> None:
        if value is None and part.nullable:
            self.answers[name] = []
            return
        items = self._items(part, value)
        if isinstance(part, Nested):
            self.answers[name] = [str(len(items))]
            for index, item in enumerate(items):
                self.answers |= part.empty(row := part.row(name, index))
                self._object(part.model, item, f"{row}.")
        elif part.kind.widget == "file" and items and all(isinstance(item, Mapping) for item in items):
            if not all(isinstance(item.get("key"), str) for item in items):
                raise Invalid(Message("Send a file, with its filename and its data in base64."))
            self.answers[name + KEPT] = [item["key"] for item in items]
        else:
            self.answers[name] = [_text(part, item) for item in items] or [""]

    def _items(self, part: Declared, value: object) -> list[Any]:
        if not part.many:
            return [value]
        if not isinstance(value, list):
            raise Invalid(_EXPECTED["array"])
        if len(value) > (room := max(self._room, part.outer.limits.get("max_length", 0))):
            raise Invalid(too_many(room))
        self._room -= len(value)
        return value


def _text(field: Field, value: object) -> str | Upload:
    kind = field.kind
    if kind.widget == "file":
        if isinstance(value, Upload):
            return value
        if isinstance(value, Mapping):
            raise Invalid(Message("Send either the files that are kept or new ones, not both."))
        raise Invalid(Message("Send a file, with its filename and its data in base64."))
    if kind.options:
        for text, item in kind.options.items.items():
            if same_in_json(in_json(item), value):
                return text
        raise Invalid(_EXPECTED["boolean"] if field.inner.type is bool else NOT_OFFERED)
    if isinstance(value, str) and (kind.type == "string" or (kind.format == "decimal" and value)):
        if kind.format == "decimal" and not value.lstrip("-").replace(".", "", 1).isdecimal():
            raise Invalid(_EXPECTED["number"])
        return value
    if kind.number and isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        if value != value:
            raise Invalid(_EXPECTED[kind.type])
        if not -1e308 <= value <= 1e308:
            raise Invalid(Message("This number is too large."))
        if kind.type == "number" and not kind.format:
            return repr(float(value))
        if kind.type == "number" or value == math.floor(value):
            number = Decimal(str(value))
            return f"{number:f}" if abs(number.adjusted()) < 400 else str(number)
    raise Invalid(_EXPECTED[kind.type])


def without_commands(data: Mapping[str, object]) -> dict[str, object]:
    return {key: value for key, value in data.items() if key not in _COMMANDS}


def refuse(answers: Written, name: str, message: str) -> None:
    if len(refused := answers.setdefault(REFUSED, [])) < 2 * _MAX_REFUSALS:
        refused += [name, message]


def refusals(answers: Answers) -> dict[str, str]:
    pairs = answers.get(REFUSED, ())
    return {str(name): text for name, text in zip(pairs[::2], pairs[1::2], strict=False) if isinstance(text, Message)}


def unknown(key: object) -> str:
    """The pointer to a key that is no field's name, and so may hold anything."""
    return "/" + str(key)[:200].replace("~", "~0").replace("/", "~1")


def pointer(name: str) -> str:
    """An input's name as RFC 6901 has it. A name that is a pointer already stays one."""
    return name if name[:1] in ("", "/") else "".join(map(unknown, name.split(".")))
