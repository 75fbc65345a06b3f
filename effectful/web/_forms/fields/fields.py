"""One field of a form: from its answers to a value, and from a value to answers."""

import re
from collections.abc import Iterable, Mapping, Sequence
from collections.abc import Set as AbstractSet
from typing import Any, Final

from pydantic.fields import FieldInfo

from ..._runs.questions import Invalid
from ..._runs.uploads import Upload
from ..._secrecy import is_secret
from ..wording.languages import EXACT, Language
from ..wording.messages import too_many
from ..wording.speech import Message, own
from .annotations import item_type, unwrap
from .kinds import choice_of, kind_of, with_currency, with_widget
from .numbers import check_alone
from .options import Options
from .text import MAX_LENGTH, clean, humanize, verbatim

USE_DEFAULT: Final = object()
NONE_CHOSEN = Message("Choose at least one.")
_MAX_ITEMS = 1000
_UNIVERSAL = re.compile(r"\s*+(?:(?:\d{4}-\d\d-\d\d(?:T[\d:]++)?|-?[\d:]++)(?:\r?\n|\s*+$))*+")
"""What means the same in every language."""
_SUPPORTED = (
    "Use str, int, float, Decimal, bool, date, time, datetime, an Enum, a Literal, SecretStr, Upload, a model "
    "or a discriminated union of models, alone, with `| None` or in a list"
)


class Declared:
    """What a model says about one of its fields, whether that holds a plain value or more models."""

    def __init__(self, name: str, info: FieldInfo) -> None:
        self.name = name
        self.info = info
        self.label = own(info.title or humanize(name))
        self.hint = own(info.description or "")
        self.extra: Mapping[str, Any] = info.json_schema_extra if isinstance(info.json_schema_extra, dict) else {}
        self.outer = unwrap(info.annotation, [info])
        item = item_type(self.outer.type)
        self.inner = self.outer if item is None else unwrap(item)
        self.many = item is not None
        self.nullable = self.outer.nullable
        self.has_default = not info.is_required()

    def default(self) -> object:
        """Worked out for each page, since a factory may give today's date. `USE_DEFAULT` if it cannot be known."""
        if not self.has_default or self.info.default_factory_takes_validated_data:
            return USE_DEFAULT
        return self.info.get_default(call_default_factory=True)


class Field(Declared):
    """Raises `ValueError`, with the cause and the fix, for a declaration that no control can ask for."""

    def __init__(
        self, name: str, info: FieldInfo, choices: Mapping[Any, str] | None = None, *, topic: str = ""
    ) -> None:
        super().__init__(name, info)
        outer, inner = self.outer, self.inner
        if choices is None:
            kind = kind_of(name, inner.type, inner.limits, alone=not (self.many or self.nullable))
        else:
            kind = choice_of(Options(choices, choices.values()))
        if kind is None or (self.many and kind.widget == "password"):
            shown = info.annotation.__name__ if isinstance(info.annotation, type) else info.annotation
            raise ValueError(f"no control can hold its type, {shown}. {_SUPPORTED}")

        self.kind = with_widget(kind, self.extra.get("widget", kind.widget), inner.type if choices is None else None)
        if "currency" in self.extra:
            self.kind = with_currency(self.kind, self.extra["currency"], inner.type, inner.limits)
        self.makers: dict[object, Any] = {}
        """What drawing has worked out. It goes when the field does, which for `choices` is with the page."""
        self.password = self.kind.widget == "password"
        self.secret = self.password or self._is_secret(f"{topic}.{name}")
        self.consent = self.kind.widget == "checkbox" and inner.type is not bool
        """Whether it is a box that must be ticked. Only the visitor does that, and only for what the page says."""
        if self.many:
            self.required = not self.nullable and outer.limits.get("min_length", 0) > 0
        elif self.kind.widget == "checkbox":
            self.required = self.consent
        else:
            self.required = not (self.nullable or self.has_default)
        if self.required and choices is not None and not choices:
            raise ValueError("it is required, but choices= offers nothing for it. Tell the visitor so instead")
        usual = NONE_CHOSEN if self.many and self.kind.options else self.kind.missing
        self.missing: str = self.extra.get("missing", usual)
        self._max_items = max(_MAX_ITEMS, outer.limits.get("max_length", 0))
        self._max_length = max(MAX_LENGTH, inner.limits.get("max_length", 0))
        if self.kind.local:
            self._max_length = 50 * self._max_items if self.many else 200

    def _is_secret(self, name: str) -> bool:
        if self.kind.options or self.kind.moment or self.kind.widget == "file":
            return False
        return is_secret(self.inner.type, self.extra.get("autocomplete", ""), name, shown="widget" in self.extra)

    def read(self, answers: Sequence[str | Upload] | None, language: Language) -> object:
        """The value to validate, or `USE_DEFAULT`. `answers` is None if the input was not sent at all."""
        if answers and self.many:
            if values := self._read_many(answers, language):
                return values
        elif answers and (answer := self._clean(answers[-1])):
            return answer if isinstance(answer, Upload) else self.kind.read(answer, language)

        if language is EXACT and answers is None and (self.has_default or not self.nullable):
            if not self.has_default:
                raise Invalid(self.missing)
            return USE_DEFAULT
        if self.required:
            raise Invalid(self.missing)
        if language is EXACT and answers and (self.many or (self.inner.type is str and not self.kind.options)):
            return [] if self.many else ""
        # A browser sends nothing for an unticked box or for no file, so there absence is an answer.
        if self.many:
            return None if self.nullable else []
        if self.kind.widget == "checkbox":
            return False
        if self.nullable and (answers is not None or not self.has_default or self.kind.widget == "file"):
            return None
        return USE_DEFAULT

    def write(self, value: object, language: Language) -> list[str | Upload]:
        """The answers that `read` turns into `value`."""
        if value is None or value is USE_DEFAULT:
            return []
        several = self.many and isinstance(value, Iterable) and not isinstance(value, str)
        items = list(value) if several else [value]  # type: ignore[call-overload]
        answers = [item if isinstance(item, Upload) else self.kind.write(item, language) for item in items]
        return (sorted(answers, key=str) if isinstance(value, AbstractSet) else answers) or [""]

    def texts(self, answers: Sequence[str | Upload]) -> list[str]:
        """Those of the answers that count, as they were typed."""
        texts = [answer for answer in answers if isinstance(answer, str)]
        return texts if self.many else texts[-1:]

    def depends_on_language(self, answers: Sequence[str | Upload]) -> bool:
        return self.kind.local and not all(map(_UNIVERSAL.fullmatch, self.texts(answers)))

    def work(self, answers: Sequence[str | Upload] | None) -> int:
        """Roughly what it takes to show these answers, in units of one plain input."""
        options = len(self.kind.options.items) if self.kind.options else 0
        texts = self.texts(answers) if answers and (options or self.kind.local) else ()
        return 1 + options // 20 + sum(len(text) + 40 * text.count("\n") + 40 for text in texts) // 300

    def rewritten(self, answers: Sequence[str | Upload], old: Language, new: Language) -> Sequence[str | Upload]:
        """What means in `new` what the answers meant in `old`. What meant nothing stays as it is."""
        if old.tag == new.tag or not self.depends_on_language(answers):
            return answers
        try:
            return self.write(self.read(answers, old), new)
        except Invalid:
            return answers

    def _read_many(self, answers: Sequence[str | Upload], language: Language) -> list[object]:
        if len(answers) > self._max_items:
            raise Invalid(too_many(self._max_items))
        self._limit(sum(len(answer) for answer in answers if isinstance(answer, str)))
        cleaned = [item for answer in answers if (item := self._clean(answer))]
        texts = [item for item in cleaned if isinstance(item, str)]
        if not texts:
            return list(cleaned)
        if self.kind.options:
            chosen = {self.kind.options.find(text): text for text in texts}
            return [self.kind.read(text, language) for text in chosen.values()]

        lines = texts if language is EXACT else "\n".join(texts).split("\n")
        if len(lines) > self._max_items:
            raise Invalid(too_many(self._max_items))
        values = []
        for number, line in enumerate(map(clean, lines), 1):
            try:
                if line and self.kind.number:
                    check_alone(line, language, whole=self.kind.type == "integer")
                if line:
                    values.append(self.kind.read(line, language))
            except Invalid as invalid:
                raise Invalid(Message("Line {number}: {problem}", number=number, problem=invalid.message)) from None
        return values

    def _clean(self, answer: str | Upload) -> str | Upload:
        if self.kind.widget == "file":
            if answer and isinstance(answer, str):
                raise Invalid(Message("Only the name of the file arrived. Choose the file again."))
            return answer
        if not isinstance(answer, str):
            raise Invalid(Message("This field does not take a file."))
        self._limit(len(answer))
        if "\ufffd" in answer:  # it stands for bytes that were not text in the form's character set
            raise Invalid(Message("Some characters did not arrive. Type those shown as \ufffd again."))
        return verbatim(answer) if self.password else clean(answer)

    def _limit(self, length: int) -> None:
        if length > self._max_length:
            raise Invalid(Message("This is too long, at {length:,} characters.", length=length))
