"""A set of values to pick from: what each is called on the page, and which one an answer means."""

import re
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum
from typing import Any, NamedTuple

from ..._runs.questions import Invalid
from ..wording.speech import Message, own
from .text import clean, fold, humanize

NOT_OFFERED = Message("Choose one of the options shown.")
_CODE = re.compile(r"[a-z][a-z0-9_]*")
_SYNONYMS = {True: ("true", "on", "1"), False: ("false", "off", "0")}


class Option(NamedTuple):
    """One option, as a template sees it."""

    value: str
    label: str
    selected: bool = False


def label_of(item: object) -> str:
    """An enum's value is its label if that is prose. If it is a code (`2`, `"en"`), the name reads better."""
    if isinstance(item, Enum):
        prose = isinstance(item.value, str) and item.value.strip() and not _CODE.fullmatch(item.value)
        return str(item.value) if prose else humanize(item.name)
    if isinstance(item, bool):
        return Message("Yes") if item else Message("No")
    text = str(item)
    return text.replace("_", " ").capitalize() if _CODE.fullmatch(text) else text.strip() or Message("None")


def as_labels(texts: Iterable[str]) -> list[str]:
    """For options that are written in the code. Of those, the library has words only for a plain yes or no."""
    labels = list(texts)
    known = {"Yes", "No"}.issuperset(labels)
    return [Message(label) if known else own(label) for label in labels]


def spellings(item: object) -> Sequence[str]:
    """What may be sent for an item. The first is what the page itself sends."""
    if isinstance(item, Enum):
        return (str(item.value), item.name) if isinstance(item.value, str | int) else (item.name,)
    if isinstance(item, bool):
        return ("yes" if item else "no", *_SYNONYMS[item])
    return (str(item),)


def in_json(item: object) -> str | int:
    plain = item.value if isinstance(item, Enum) else item
    return plain if isinstance(plain, str | int) else spellings(item)[0]


def same_in_json(one: object, other: object) -> bool:
    return one == other and isinstance(one, bool) == isinstance(other, bool)


def offered(mapping: object, where: str) -> dict[Any, str]:
    """A copy of the app's `{value: label}` that holds no more than is shown, and so can be stored."""
    if not isinstance(mapping, Mapping):
        raise TypeError(f"{where} takes a mapping from each value to its label, not {type(mapping).__name__}.")
    for value, label in mapping.items():
        if not isinstance(value, str) and " at 0x" in str(value):
            raise TypeError(f"{where} cannot write the value {value!r} on a page. Offer its id instead.")
        if label is None or not str(label).strip():
            raise ValueError(f"{where} has no label for {value!r}.")
    return {value: label if isinstance(label, str) else str(label) for value, label in mapping.items()}


class Options:
    """Reads an answer by value, label or name, in any letter case unless that makes two options alike.

    Items that come with `labels` are data. Their labels may repeat or look like other values, so only a value counts.
    """

    def __init__(self, items: Iterable[object], labels: Iterable[str] | None = None) -> None:
        self.items: dict[str, object] = {}
        for item in items:
            value = _as_sent(spellings(item)[0])
            if value in self.items:
                raise ValueError(f"the options {self.items[value]!r} and {item!r} are written alike")
            self.items[value] = item
        self._folded: dict[str, str] = {}
        if labels is None:
            labels = as_labels(map(label_of, self.items.values()))
            others = {value: (label_of(item), *spellings(item)) for value, item in self.items.items()}
            self._folded = _unambiguous(others) | _unambiguous({value: (value,) for value in self.items})
        else:
            labels = map(own, labels)
        self.labels = dict(zip(self.items, labels, strict=True))
        self._shown = [Option(*each) for each in self.labels.items()]
        self._longest = 2 * max(map(len, self._folded), default=0) + 10

    def read(self, text: str, language: object = None) -> object:
        value = self.find(text)
        if value is None:
            raise Invalid(NOT_OFFERED)
        return self.items[value]

    def write(self, given: object, language: object = None) -> str:
        """Also takes a member's value for the member, as a model with `use_enum_values` holds it."""
        for value, item in self.items.items():
            if item == given or (isinstance(item, Enum) and item.value == given):
                return value
        return str(given)

    def marked(self, answers: Iterable[str]) -> list[Option]:
        """The options, with those that `answers` mean selected."""
        chosen = {self.find(answer) for answer in answers}
        return [option._replace(selected=True) if option.value in chosen else option for option in self._shown]

    def find(self, text: str) -> str | None:
        if text in self.items:
            return text
        return self._folded.get(fold(text)) if len(text) <= self._longest else None


def _as_sent(text: str) -> str:
    """A browser rewrites line breaks, and an empty value would mean "no answer"."""
    return clean(text).replace("\n", " ") or "-"


def _unambiguous(spelled: Mapping[str, Iterable[str]]) -> dict[str, str]:
    meanings: dict[str, set[str]] = {}
    for value, texts in spelled.items():
        for text in texts:
            meanings.setdefault(fold(text), set()).add(value)
    return {key: values.pop() for key, values in meanings.items() if key and len(values) == 1}
