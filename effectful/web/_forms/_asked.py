"""The two questions. Stored pages name these classes, as attributes of `effectful.web` or of this module.

Fields are stored by position. So nothing here may be renamed or reordered, and a new field goes last, with a default.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from functools import cache, cached_property
from inspect import isawaitable
from operator import attrgetter, is_
from typing import Any, ClassVar, Generic, Self, TypeVar

from .._runs.questions import ADD, LANGUAGE, REMOVE, Answers, Invalid
from .fields.options import NOT_OFFERED, Option, Options, as_labels, in_json, label_of, same_in_json, spellings
from .fields.text import fold
from .models import outcomes
from .models.looks import described, digest
from .models.models import Choices, Written
from .models.reading import by_input, read, without_secrets
from .models.schema import Schema, schema_of
from .models.sheets import Entry, Sheet, walk
from .showing import json
from .showing.drawing import Controls
from .showing.summaries import summary
from .wording.languages import EXACT
from .wording.speech import Message, current_speech, own

T = TypeVar("T")

RESERVED = frozenset(("title", "text", "url", "back", "invalid", "errors", "fields", "multipart", "submit", "options"))
"""The names that a question's `context` may not have."""

_TRY_AGAIN = Message("Check your answers and try again.")


class _Question:
    """What is alike for both."""

    __match_args__: ClassVar[tuple[str, ...]]
    text: str | None
    template: str
    context: Mapping[str, object] | None
    progress: tuple[int, int] | None

    def __reduce__(self) -> tuple[Any, ...]:
        """Without the defaults at the end."""
        kind: type = type(self)
        read, defaults = _layout(kind)
        values = read(self)
        is_default = bytes(map(is_, values, defaults))
        return kind, values[: len(is_default.rstrip(b"\1")) or 1]

    def problems(self, invalid: Invalid) -> list[dict[str, str]]:
        """For a JSON client. The pointer to the answer as a whole is empty."""
        say = current_speech().say
        found = [*(("", message) for message in _general(invalid)), *invalid.fields.items()]
        return [{"pointer": json.pointer(self._path(name)), "detail": str(say(message))} for name, message in found]

    def _path(self, name: str) -> str:
        """That of an input's value."""
        return name

    def understood(self, value: object, answers: Answers) -> Answers:
        return {}

    def without_consent(self, answers: Answers) -> Answers:
        """For filling the page in with what was given to one that read differently."""
        return answers

    def _variables(self, invalid: Invalid | None, unplaced: Mapping[str, str], **more: object) -> dict[str, object]:
        """A message for a field that the page lacks must not vanish."""
        errors = [*_general(invalid), *unplaced.values()] if invalid else []
        variables = {"text": self.text, "invalid": invalid is not None, "errors": errors, **more}
        if self.progress:
            variables["progress"] = self.progress
        return variables | dict(self.context) if self.context else variables

    def _heading(self, title: str) -> dict[str, object]:
        say = current_speech().say
        heading: dict[str, object] = {"title": str(say(title)), "text": str(say(self.text)) if self.text else None}
        if self.progress:
            heading["progress"] = {"step": self.progress[0], "of": self.progress[1]}
        return heading

    def _look(self, *more: object) -> str:
        """Not of the progress: a page is the same question though a step was added before it."""
        return digest(str(self.text), self.template, described(self.context), *more)


@dataclass
class _Form(_Question, Generic[T]):
    model: type[T]
    initial: Answers | None = None
    """Already written out, so that no password is stored and the model may gain fields meanwhile."""
    title: str | None = None
    text: str | None = None
    submit: str = "Continue"
    check: Callable[[T], object] | None = None
    template: str = "form.html"
    context: Mapping[str, object] | None = None
    buttons: tuple[str, ...] = ()
    choices: Choices | None = None
    progress: tuple[int, int] | None = None
    reviewed: bool = True

    @cached_property
    def schema(self) -> Schema:
        return schema_of(self.model, self.choices)

    @property
    def heading(self) -> str:
        return own(self.schema.title if self.title is None else self.title)

    def secrets(self) -> tuple[str, ...]:
        return self.schema.secrets

    def without_consent(self, answers: Answers) -> Answers:
        if not self.schema.has_consent:
            return answers
        entries = walk(Sheet(self.schema, answers).entries)
        return {**answers, **{each.name: [] for each in entries if isinstance(each, Entry) and each.part.consent}}

    def inputs(self) -> list[str]:
        return self.schema.kept

    def wording(self) -> list[str]:
        fields = [field for field in self.schema.fields() if not field.secret]
        texts = [self.heading, self.text, self.submit, *(text for each in fields for text in (each.label, each.hint))]
        return [str(text) for text in texts if text]

    def shown(self) -> Self:
        """All that drawing needs."""
        return self if self.check is None else replace(self, check=None)

    def identity(self) -> str:
        """Which question this is, whatever its wording and its fields."""
        return self.model.__name__

    def look(self) -> str:
        return self._look(str(self.heading), str(self.submit), self.buttons, self.initial, self.schema.look)

    def variables(self, answers: Answers | None, invalid: Invalid | None) -> dict[str, object]:
        """For the template. Without answers, the form has its initial values and defaults."""
        schema, speech = self.schema, current_speech()
        sheet = Sheet.to_show(schema, answers, self.initial)
        errors = dict(invalid.fields) if invalid else {}
        notation = speech.language.tag if schema.local else ""
        return self._variables(
            invalid,
            errors,
            fields=Controls(sheet, errors, speech, schema.passwords).of(sheet.entries),
            title=self.heading,
            multipart=schema.multipart,
            submit=self.submit,
            notation=notation,
            _notation=notation,  # whatever the context has under the other name
            has_rows=schema.has_rows,
        )

    def as_json(self, answers: Answers | None) -> dict[str, object]:
        sheet = Sheet.to_show(self.schema, answers, self.initial)
        return {
            "type": "form",
            **self._heading(self.heading),
            "schema": json.schema(self.schema, current_speech()),
            "values": json.values(sheet.entries, sheet.language),
        }

    def from_json(self, data: Mapping[str, object]) -> Answers:
        return json.Incoming(self.schema, data).answers

    def from_value(self, value: object) -> Answers:
        """The answers that give this instance or mapping, with its secrets."""
        return {LANGUAGE: [EXACT.tag], **self.schema.write(value, "", EXACT, secrets=True)}

    def edit(self, answers: Answers) -> Answers | None:
        """What to show next, if the answers came with a press on Add or Remove."""
        return Sheet(self.schema, answers).edited() if ADD in answers or REMOVE in answers else None

    async def parse(self, answers: Answers) -> T:
        sheet = Sheet(self.schema, answers)
        try:
            return await self._checked(await read(self.schema, sheet, json.refusals(answers)))
        except Invalid as invalid:
            if not (self.schema.secrets or self.schema.has_union):
                raise
            raise without_secrets(by_input(invalid, self.schema, sheet), sheet) from None

    def _path(self, name: str) -> str:
        return self.schema.without_kinds(name)

    async def _checked(self, value: T) -> T:
        if self.check is not None:
            result = self.check(value)
            if isawaitable(result):
                result = await result
            if result is not None:  # taking `False` or a message for approval would let bad input through
                raise TypeError(
                    f"The check {getattr(self.check, '__qualname__', type(self.check).__name__)} returned "
                    f"{type(result).__name__}, but a check returns nothing. To refuse the answer, "
                    'raise Invalid("message") or Invalid(field="message").'
                )
        return value

    def understood(self, value: object, answers: Answers) -> Answers:
        return outcomes.written(self.schema, value, answers) if self.check or outcomes.may_differ(self.model) else {}

    def remember(self, answers: Answers) -> Answers:
        return Sheet(self.schema, answers).kept()

    def recalled(self, answers: Answers, initial: Answers | None) -> Answers:
        sheet = Sheet(self.schema, answers)
        if self.initial and self.initial != initial:
            sheet.follow(initial or {}, self.initial)
        return sheet.kept()

    def summary(self, answers: Answers) -> tuple[str, list[tuple[str, str]]]:
        speech, sheet = current_speech(), Sheet.to_show(self.schema, outcomes.found_in(answers) or answers)
        return str(speech.say(self.heading)), list(summary(sheet.entries, sheet.language, speech))


@dataclass
class _Choice(_Question, Generic[T]):
    options: tuple[T, ...]
    title: str | None = None
    text: str | None = None
    template: str = "choose.html"
    context: Mapping[str, object] | None = None
    labels: tuple[str, ...] | None = None
    """Of options that came as a mapping. Those are sent by value, and the others by label."""
    progress: tuple[int, int] | None = None
    reviewed: bool = True

    buttons: ClassVar[tuple[str, ...]] = ()
    initial: ClassVar[None] = None

    @cached_property
    def offers(self) -> list[tuple[str, str]]:
        """What is sent for each option, and its label."""
        if self.labels is not None:
            return list(Options(self.options, self.labels).labels.items())
        labels = [label_of(option) if isinstance(option, Enum | int) else str(option) for option in self.options]
        return [(str(label), label) for label in as_labels(labels)]

    @property
    def heading(self) -> str:
        return Message("Choose an option") if self.title is None else own(self.title)

    def shown(self) -> Self:
        return self

    def identity(self) -> str:
        return "choice"

    def look(self) -> str:
        return self._look(str(self.heading), self.offers)

    def secrets(self) -> tuple[str, ...]:
        return ()

    def inputs(self) -> list[str]:
        return ["choice"]

    def wording(self) -> list[str]:
        texts = [self.heading, self.text, *(label for _, label in self.offers)]
        return [str(text) for text in texts if text]

    def recalled(self, answers: Answers, initial: Answers | None) -> Answers:
        return self.remember(answers)

    def variables(self, answers: Answers | None, invalid: Invalid | None) -> dict[str, object]:
        chosen = self._find(answers) if answers else None
        options = [Option(value, label, index == chosen) for index, (value, label) in enumerate(self.offers)]
        unplaced = invalid.fields if invalid else {}
        return self._variables(invalid, unplaced, title=self.heading, options=options, alike=self.labels is not None)

    def as_json(self, answers: Answers | None) -> dict[str, object]:
        say, values = current_speech().say, self._in_json()
        chosen = self._find(answers) if answers else None
        return {
            "type": "choice",
            **self._heading(self.heading),
            "options": [
                {"value": at, "label": str(say(offer[1]))} for at, offer in zip(values, self.offers, strict=True)
            ],
            "values": {} if chosen is None else {"choice": values[chosen]},
        }

    def from_json(self, data: Mapping[str, object]) -> Answers:
        data = json.without_commands(data)
        given = data.pop("choice", None)
        answers: Written = {}
        for value, (sent, _) in zip(self._in_json(), self.offers, strict=True):
            if same_in_json(value, given):
                answers["choice"] = [sent]
        if not answers:
            json.refuse(answers, "choice", NOT_OFFERED)
        for key in list(data)[:100]:
            json.refuse(answers, json.unknown(key), json.UNKNOWN)
        return answers

    def from_value(self, value: object) -> Answers:
        for option, (sent, _) in zip(self.options, self.offers, strict=True):
            if same_in_json(option, value):
                return {"choice": [sent]}
        return {"choice": [] if self.labels else [str(value)]}

    def edit(self, answers: Answers) -> None:
        return None

    async def parse(self, answers: Answers) -> T:
        if refused := json.refusals(answers):
            raise Invalid(**refused)
        index = self._find(answers)
        if index is None:
            raise Invalid(NOT_OFFERED)
        return self.options[index]

    def remember(self, answers: Answers) -> Answers:
        index = self._find(answers)
        return {} if index is None else {"choice": [self.offers[index][0]]}

    def summary(self, answers: Answers) -> tuple[str, list[tuple[str, str]]]:
        say, index = current_speech().say, self._find(answers)
        title = str(say(self.heading))
        return title, [(title, str(say(Message("Not provided") if index is None else self.offers[index][1])))]

    def _in_json(self) -> list[str | int]:
        values = [in_json(option) for option in self.options]
        return values if len(set(values)) == len(values) else [sent for sent, _ in self.offers]

    def _find(self, answers: Answers) -> int | None:
        answer = (answers.get("choice") or [""])[-1]
        sent = [value for value, _ in self.offers]
        if answer in sent:
            return sent.index(answer)
        if self.labels is not None or not isinstance(answer, str) or len(answer) > 2 * max(map(len, sent)) + 100:
            return None
        key = fold(answer)
        found = [index for index, label in enumerate(sent) if fold(label) == key] or [
            index for index, option in enumerate(self.options) if key in map(fold, spellings(option))
        ]
        return found[0] if key and len(found) == 1 else None


@cache
def _layout(kind: Any) -> tuple[Callable[[object], tuple[Any, ...]], list[object]]:
    return attrgetter(*kind.__match_args__), [getattr(kind, name, None) for name in kind.__match_args__]


def _general(invalid: Invalid) -> list[str]:
    return [invalid.message or _TRY_AGAIN] if invalid.message or not invalid.fields else []
