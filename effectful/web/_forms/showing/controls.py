"""A field as a template sees it. What is the same on every page is worked out once for each model."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup, escape

from ..._runs.questions import KEPT, Invalid
from ..._runs.uploads import Upload
from ..fields.fields import Field
from ..fields.options import Option
from ..fields.text import words
from ..wording import currencies
from ..wording.languages import EXACT, Language
from ..wording.speech import Message

_AUTOCOMPLETE = {
    name: token
    for token, names in {
        "name": "name fullname",
        "given-name": "firstname givenname",
        "family-name": "lastname familyname surname",
        "nickname": "nickname",
        "username": "username",
        "email": "email emailaddress",
        "tel": "phone phonenumber telephone mobile",
        "organization": "company organization organisation",
        "street-address": "address streetaddress",
        "address-line1": "street",
        "address-level2": "city town",
        "postal-code": "postcode postalcode zip zipcode",
        "country-name": "country",
        "bday": "birthday birthdate dateofbirth",
        "url": "website",
        "cc-number": "cardnumber ccnumber creditcardnumber",
        "cc-csc": "cvc cvv csc cardcvc cardcvv cardsecuritycode",
        "one-time-code": "otp totp onetimecode",
        "current-password": "password currentpassword oldpassword",
    }.items()
    for name in names.split()
}
_DATE = r"\d{4}-\d\d-\d\d"
_TIME = r"\d\d:\d\d(:\d\d)?"
_PICKERS = {
    "date": re.compile(_DATE, re.ASCII),
    "time": re.compile(_TIME, re.ASCII),
    "datetime-local": re.compile(f"{_DATE}T{_TIME}", re.ASCII),
}


_WIDTHS = {"postal-code": 10, "tel": 20, "date": 10, "time": 10, "date-time": 20, "integer": 10, "number": 10}


@dataclass(slots=True)
class Control:
    name: str
    id: str
    label: str
    hint: str
    optional: bool
    widget: str
    attributes: Markup
    value: str = ""
    error: str = ""
    checked: bool = False
    options: Sequence[Option] = ()
    uploads: Sequence[Upload] = ()
    named: bool = False
    """Whether `error` tells by itself which field it is about."""
    unit: str = ""
    unit_after: bool = False
    """The sign of an amount's currency, and whether it follows the input."""
    reveals: Mapping[str, Sequence[Any]] | None = None
    """For the radio buttons of a union: the fields of each option that has some, by its value."""

    @property
    def kept(self) -> str:
        """The name of the inputs that stand for `uploads`."""
        return self.name + KEPT


class Maker:
    def __init__(self, field: Field, name: str, language: Language, passwords: int) -> None:
        self._field = field
        self._name = name
        self._language = language
        self._id = f"field-{name}"
        self._widget = field.kind.widget
        self._hint = field.hint
        if field.many and field.kind.options:
            self._widget = "checkboxes"
        elif field.many and self._widget != "file":
            self._widget = "textarea"
            self._hint = self._hint or Message("One on each line.")
        # A box, or a field that comes filled in, needs no word to say that it may be left alone.
        may_be_empty = field.nullable or field.many or field.info.default == ""
        self._optional = may_be_empty and not field.required

        attributes = {"id": self._id}
        if self._widget not in ("radio", "checkboxes"):  # for those, the attributes go on the fieldset
            attributes |= {"name": name, **self._input_attributes(passwords)}
        currency = field.kind.currency
        self._unit = currencies.sign_of(currency, language) if currency else ("", False)
        hints = [f"{self._id}-{part}" for part, text in (("unit", currency), ("hint", self._hint)) if text]
        self._valid = _markup(attributes | {"aria-describedby": " ".join(hints)})
        described = " ".join([*hints, f"{self._id}-error"])
        self._invalid = _markup(attributes | {"aria-describedby": described, "aria-invalid": "true"})

    def make(self, answers: Sequence[str | Upload], error: str) -> Control:
        field, widget = self._field, self._widget
        attributes = self._invalid if error else self._valid
        control = Control(self._name, self._id, field.label, self._hint, self._optional, widget, attributes)
        control.error = error
        control.unit, control.unit_after = self._unit
        if widget == "file":
            control.uploads = [answer for answer in answers if isinstance(answer, Upload)]
        elif field.kind.options:
            texts = field.texts(answers)
            options = field.kind.options.marked(texts)
            if widget == "checkbox":
                control.checked = options[0].selected
            elif field.nullable and not field.many:
                control.options = [*options, Option("", Message("No answer"), not any(texts))]
            else:
                control.options = options
        elif answers and not field.secret:
            control.value = "\n".join(field.texts(answers))
            # A browser would drop the line breaks from an input, and all of a date that is not its own.
            if "\n" in control.value:
                control.widget = "textarea"
            elif widget in _PICKERS and control.value and not self._fits_picker(control.value):
                control.widget = "text"
        return control

    def _fits_picker(self, text: str) -> bool:
        if not _PICKERS[self._widget].fullmatch(text):
            return False
        try:
            self._field.kind.read(text, EXACT)
        except Invalid:
            return False
        return True

    def _input_attributes(self, passwords: int) -> dict[str, str]:
        """Not `required`, `min` and the like: a browser would stop at the first error, in its own words."""
        field = self._field
        attributes = {} if field.many else dict(field.kind.attributes)
        if field.required:
            attributes["aria-required"] = "true"
        if self._widget == "file":
            attributes["multiple"] = "multiple" if field.many else ""
        elif field.password and _is_new_password(field.name, passwords):
            attributes["autocomplete"] = "new-password"
        elif self._widget != "checkbox" and not re.search(r"\.[1-9]", self._name):  # later rows are other people
            attributes["autocomplete"] = _AUTOCOMPLETE.get("".join(words(field.name)), "")
        if self._widget in ("text", "textarea") and not (self._optional or field.secret or field.info.default_factory):
            # What leaving it empty will mean.
            attributes["placeholder"] = "".join(map(str, field.write(field.default(), self._language)))
        if not field.kind.options and self._widget not in ("file", *_PICKERS):
            attributes["dir"] = "auto"  # or the groups of a phone number are reversed on an Arabic page
        for name in ("accept", "autocomplete", "inputmode", "placeholder"):
            if name in field.extra:
                attributes[name] = field.extra[name]
        if not (field.many or field.kind.options) and self._widget not in ("file", "textarea"):
            attributes["data-width"] = _width(field, attributes.get("autocomplete", ""))
        return attributes


def _width(field: Field, purpose: str) -> str:
    """In characters, rounded up to what the stylesheet has, so that an input's size tells what it expects."""
    kind, limits = field.kind, field.inner.limits
    usual = (_WIDTHS[word] for word in (kind.format, kind.type, purpose, kind.widget) if word in _WIDTHS)
    needed = next(usual, None) or limits.get("max_length", math.inf)
    if kind.type == "integer" and (highest := limits.get("le", limits.get("lt"))) is not None:
        needed = max(len(str(highest)), len(str(limits.get("ge", limits.get("gt", "-000")))))
    return next((str(width) for width in (4, 10, 20) if needed <= width), "")


def _is_new_password(name: str, passwords: int) -> bool:
    """Whether a password manager should offer to make one up, as on a form that asks for it twice."""
    named = set(words(name))
    return "new" in named or (passwords > 1 and "password" in named and not named & {"current", "old"})


def _markup(attributes: Mapping[str, str]) -> Markup:
    return Markup(" ".join(f'{name}="{escape(value)}"' for name, value in attributes.items() if value))
