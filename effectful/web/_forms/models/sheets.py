"""Some answers laid over a model: which inputs there are, given the rows that were added, and what each holds."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from ..._runs.questions import ADD, FIELDS, LANGUAGE, REMOVE, Answers, Invalid
from ..._runs.uploads import Upload
from ..fields.fields import USE_DEFAULT, Field
from ..wording.languages import EXACT, Language, language_named
from ..wording.speech import Message, current_speech, own
from .models import Model, Nested, Union, Written

_ROOM = 300
"""For all the rows of a form, in plain inputs, so that no answers make a page that is slow to draw."""

_UNSENT = 40
"""The same for a list whose model states a limit, but only for rows that the answers count and do not hold."""


@dataclass(slots=True)
class Entry:
    name: str
    part: Field
    answers: Sequence[str | Upload] | None


@dataclass(slots=True)
class Row:
    name: str
    label: str
    entries: "list[Entry | Section]"
    """Those that give its value. Of a union, they are the radio buttons and the fields of the chosen kind."""
    model: Model | None
    """That of its value. None for a union of which no kind is chosen."""
    inputs: "list[Entry | Section]"
    """All that are on the page."""


@dataclass(slots=True)
class Section:
    name: str
    part: Nested
    rows: list[Row]
    given: bool
    """Whether the answers speak of it at all."""
    count: int
    """The rows that they claim."""

    @property
    def cut(self) -> bool:
        return len(self.rows) < self.count


class Sheet:
    """With `defaults`, an input that the answers do not speak of gets its default."""

    def __init__(self, model: Model, answers: Answers, *, defaults: bool = False, language: Language | None = None):
        self.language = language or language_of_answers(answers)
        self._room, self._unsent = _ROOM, _UNSENT
        self._model = model
        self._answers = answers
        self.entries = self._lay_out(model, "", answers, defaults)

    @classmethod
    def to_show(cls, model: Model, answers: Answers | None, initial: Answers | None = None) -> "Sheet":
        language = EXACT if answers is None else language_of_answers(answers)
        return cls(
            model, (initial or {}) if answers is None else answers, defaults=language is EXACT, language=language
        )

    def kept(self) -> Written:
        """The answers without secrets and unknown names, and with their language if it matters."""
        written = _written(self.entries)
        if self.language is EXACT or any(
            isinstance(entry, Entry) and entry.answers and entry.part.depends_on_language(entry.answers)
            for entry in walk(self.entries)
        ):
            written[LANGUAGE] = [self.language.tag]
        return written

    def follow(self, before: Answers, now: Answers) -> None:
        """Give the new initial value to each input that still has the old one."""
        for entry in walk(self.entries):
            if isinstance(entry, Entry) and entry.name in now:
                field = entry.part
                with suppress(Invalid):
                    if field.read(entry.answers, self.language) == field.read(before.get(entry.name), EXACT):
                        value = field.read(now[entry.name], EXACT)
                        entry.answers = None if value is USE_DEFAULT else field.write(value, self.language)

    def edited(self) -> Written:
        """The answers after a press on Add or Remove. A button that the page did not have changes nothing."""
        added, removed = (self._answers.get(button) or [""] for button in (ADD, REMOVE))
        for section in [entry for entry in walk(self.entries) if isinstance(entry, Section) and entry.part.has_rows]:
            section.rows = [row for row in section.rows if row.name != removed[-1]]
            if section.name == added[-1] and self.can_add(section):
                section.rows.append(self._row("", "", section.part.model, {}, defaults=True))
                section.given = True
        edited = self.kept()
        fits = Sheet(self._model, edited).overflow() is None  # a new row may bring rows of its own
        return edited if fits else Sheet(self._model, self._answers).kept()

    def overflow(self) -> Section | None:
        return next((entry for entry in walk(self.entries) if isinstance(entry, Section) and entry.cut), None)

    def can_add(self, section: Section) -> bool:
        part = section.part
        return part.has_rows and self._has_room(part, len(section.rows))

    def _has_room(self, part: Nested, rows: int) -> bool:
        """A model that states its limit gets it."""
        return self._room >= part.size or rows < part.fewest if part.most is None else rows < part.most

    def _lay_out(self, model: Model, prefix: str, answers: Answers, defaults: bool) -> "list[Entry | Section]":
        entries: list[Entry | Section] = []
        for name, part in model.parts.items():
            name = prefix + name
            if isinstance(part, Nested):
                entries.append(self._section(name, part, answers, defaults))
                continue
            given = answers.get(name)
            preset = part.has_default and not (part.secret or part.consent)
            if given is None and preset and (defaults or self._is_new(part)):
                default = part.default()
                given = None if default is USE_DEFAULT else part.write(default, self.language)
            if prefix:
                self._room -= part.work(given)
            entries.append(Entry(name, part, given))
        return entries

    def _is_new(self, field: Field) -> bool:
        return FIELDS in self._answers and field.name not in self._answers[FIELDS]

    def _section(self, name: str, part: Nested, answers: Answers, defaults: bool) -> Section:
        named = self._rows_named.get(name) if answers is self._answers else None
        given = name in answers or named is not None
        if defaults and not given and (default := part.default()) is not USE_DEFAULT:
            answers, given = part.write(default, name, self.language), True
        if not part.has_rows:
            count = 1
        elif given or not defaults:
            stated = _number((answers.get(name) or [""])[-1]) or 0
            count = max(stated, named or 0) if part.many else int(stated > 0 or named is not None)
        else:
            count = max(part.fewest, int(not part.nullable))

        rows: list[Row] = []
        while len(rows) < count and self._has_room(part, len(rows)):
            self._room -= 1
            row, label = part.row(name, len(rows)), part.label
            if part.many and part.most and len(rows) >= max(part.fewest, 1) and self._lacks(row, answers):
                if self._unsent <= 0:
                    break
                self._unsent -= part.size
            if part.many:
                label = Message("{label} {number}", label=own(part.model.title), number=len(rows) + 1)
            rows.append(self._row(row, label, part.model, answers, defaults))
        return Section(name, part, rows, given, count)

    def _row(self, name: str, label: str, model: Model, answers: Answers, defaults: bool) -> Row:
        inputs = self._lay_out(model, f"{name}.", answers, defaults)
        if not isinstance(model, Union):
            return Row(name, label, inputs, model, inputs)
        radios, *kinds = inputs
        assert isinstance(radios, Entry)
        chosen = model.kind(radios.answers)
        for kind in kinds:
            if isinstance(kind, Section) and kind.part is chosen:
                return Row(name, label, [radios, *kind.rows[0].entries], kind.part.model, inputs)
        return Row(name, label, [radios], None, inputs)

    def _lacks(self, row: str, answers: Answers) -> bool:
        return answers is self._answers and row not in self._rows_named

    @cached_property
    def _rows_named(self) -> dict[str, int]:
        """For each path that some name goes through, how many rows the names imply. A row has none itself."""
        found: dict[str, int] = {}
        for name in self._answers:
            model, path, steps = self._model, "", name.split(".", 20)
            while len(steps) > 1 and isinstance(part := model.parts.get(steps[0]), Nested):
                path += steps.pop(0)
                index = _number(steps.pop(0)) if part.many else 0
                if index is None:
                    break
                found[path] = max(found.get(path, 0), index + 1)
                found.setdefault(row := part.row(path, index), 0)
                model, path = part.model, f"{row}."
        return found


def language_of_answers(answers: Answers) -> Language:
    named = answers.get(LANGUAGE)
    return language_named(named[-1]) if named else current_speech().language


def walk(entries: "Sequence[Entry | Section]") -> "Iterator[Entry | Section]":
    for entry in entries:
        yield entry
        if isinstance(entry, Section):
            for row in entry.rows:
                yield from walk(row.inputs)


def _written(entries: "Sequence[Entry | Section]", prefix: str = "") -> Written:
    """Rows are numbered afresh."""
    written: Written = {}
    for entry in entries:
        name = prefix + entry.part.name
        if isinstance(entry, Entry):
            if entry.answers is not None and not entry.part.secret:
                takes = Upload if entry.part.kind.widget == "file" else str
                written[name] = [answer for answer in entry.answers if isinstance(answer, takes) or answer == ""]
        elif entry.given or entry.rows:
            if entry.given:
                written[name] = [str(len(entry.rows))]
            for index, row in enumerate(entry.rows):
                at = entry.part.row(name, index)
                written |= _written(row.inputs, f"{at}.") or entry.part.empty(at)
    return written


def _number(text: object) -> int | None:
    return int(text) if isinstance(text, str) and len(text) < 10 and text.isascii() and text.isdecimal() else None
