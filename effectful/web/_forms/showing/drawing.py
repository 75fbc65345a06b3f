"""A sheet of answers as a template sees it: controls in groups, each with its error."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from markupsafe import escape

from ..._runs.questions import ADD, REMOVE
from ..fields.fields import Field
from ..models.models import Nested, Union
from ..models.sheets import Entry, Row, Section, Sheet
from ..wording.speech import Message, Speech, current_speech
from .controls import Control, Maker


class Button(NamedTuple):
    name: str
    label: str
    lands_on: str
    """The id of what has the focus afterwards."""


@dataclass(slots=True)
class Group:
    """A nested model, a list of them, or one row of such a list."""

    name: str
    label: str
    error: str
    fields: "Sequence[Control | Group]" = ()
    hint: str = ""
    optional: bool = False
    rows: int | None = None
    buttons: list[Button] = field(default_factory=list)
    widget: str = "group"
    marked: bool = False
    """Whether the row needs an input of its own name, since it might otherwise send nothing."""

    @property
    def id(self) -> str:
        return f"field-{self.name}"

    @property
    def described(self) -> str:
        return " ".join(f"{self.id}-{part}" for part in ("hint", "error") if getattr(self, part))


class Controls:
    """Makes the controls of one page, and takes from `errors` those that it has a place for."""

    def __init__(self, sheet: Sheet, errors: dict[str, str], speech: Speech, passwords: int) -> None:
        self._sheet = sheet
        self._errors = errors
        self._speech = speech
        self._passwords = passwords

    def of(self, entries: Sequence[Entry | Section]) -> list[Control | Group]:
        return [self._control(entry) if isinstance(entry, Entry) else self._section(entry) for entry in entries]

    def _section(self, section: Section) -> Control | Group:
        if section.part.many or not isinstance(section.part.model, Union):
            return self._group(section)
        row = section.rows[0]
        if section.name in self._errors and (name := row.inputs[0].name) not in self._errors:
            self._errors[name] = self._errors.pop(section.name)
        return self._radios(section.part.model, row)

    def _radios(self, union: Union, row: Row) -> Control:
        entry, *kinds = row.inputs
        assert isinstance(entry, Entry)
        radios = self._control(entry)
        fields = {kind.part: self.of(kind.rows[0].inputs) for kind in kinds if isinstance(kind, Section)}
        radios.reveals = {sent: fields[kind] for sent, (_, kind) in union.kinds.items() if fields[kind]}
        return radios

    def _control(self, entry: Entry) -> Control:
        part, language = entry.part, self._speech.language
        answers = entry.answers and part.rewritten(entry.answers, self._sheet.language, language)
        key = (entry.name, language.tag, self._passwords)
        if (maker := part.makers.get(key)) is None:
            maker = part.makers[key] = Maker(part, entry.name, language, self._passwords)
        control = maker.make(answers or (), self._errors.pop(entry.name, ""))
        if control.error and control.error == part.missing:
            control.error = _what_to_do(part, self._speech)
            control.named = "missing" in part.extra or control.error != part.missing
        return control

    def _group(self, section: Section) -> Group:
        part, name, rows = section.part, section.name, section.rows
        group = Group(name, part.label, self._errors.pop(name, ""), (), part.hint, part.nullable)
        if part.has_rows:
            group.rows = len(rows)
        if self._sheet.can_add(section):
            label = Message("Add another") if rows else Message("Add")
            group.buttons.append(Button(ADD, label, f"field-{part.row(name, len(rows))}"))
        remove = [Button(REMOVE, Message("Remove"), group.id)] if part.has_rows and len(rows) > part.fewest else []
        if part.many:
            group.fields = [self._row(part, row, remove) for row in rows]
        elif rows:
            group.fields = self.of(rows[0].entries)
            group.buttons += remove
        return group

    def _row(self, part: Nested, row: Row, buttons: list[Button]) -> Group:
        fields = [self._radios(part.model, row)] if isinstance(part.model, Union) else self.of(row.entries)
        error = self._errors.pop(row.name, "")
        return Group(row.name, row.label, error, fields, buttons=buttons, marked=part.may_send_nothing)


def faults(fields: Sequence[Control | Group], within: str = "") -> Iterator[tuple[str, str]]:
    """For the summary at the top of a page: the id of each field with an error, and markup that names both."""
    speech = current_speech()
    for each in fields:
        if getattr(each, "error", ""):
            named = isinstance(each, Control) and each.named
            label = "" if named else escape(speech.say(each.label)) + speech.language.colon
            yield each.id, within + label + escape(speech.say(each.error))
        if isinstance(each, Control) and each.reveals:
            yield from faults([field for kind in each.reveals.values() for field in kind], within)
        if isinstance(each, Group):
            is_list = any(isinstance(row, Group) and row.name.rpartition(".")[2].isdecimal() for row in each.fields[:1])
            yield from faults(each.fields, within if is_list else within + escape(speech.say(each.label)) + " \u2013 ")


def caption(progress: object) -> str:
    """Empty for what an app's own templates may keep under the same name."""
    match progress:
        case (int(step), int(steps)):
            return Message("Step {step} of {steps}", step=step, steps=steps)
    return ""


def _what_to_do(part: Field, speech: Speech) -> str:
    """In place of "This field is required", unless the app has its own words for that."""
    if "missing" in part.extra or part.kind.widget == "checkbox" or speech.has_own(part.missing):
        return part.missing
    label = str(speech.say(part.label))
    first = label.partition(" ")[0]
    facts = {"label": label, "noun": label[:1].lower() + label[1:] if first[1:].islower() else label}
    if label.endswith("?"):
        return Message("Answer “{label}”", **facts)
    if label.endswith((".", ":", "!")):
        return part.missing
    if part.kind.options or part.kind.widget == "file":
        return Message("Choose {noun}.", **facts)
    return Message("Enter {noun}.", **facts)
