"""Numbers in the notation of any country. What the page's language leaves with two readings is refused."""

import math
import re
from decimal import Decimal

from ..._runs.questions import Invalid
from ..wording.languages import EXACT, Language
from ..wording.speech import Message
from .text import western

_ARABIC_POINT = "\u066b"
_IN_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,. '\u066c])\d{3}(?:\1\d{3})*")
_IN_LAKHS = re.compile(r"[1-9]\d?(?:,\d\d)+,\d{3}")
_NO_DECIMALS = re.compile(r"[1-9]\d{0,2}[.,](?:0{1,2}|\d{4,})")
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2}([,.])\d{3}")
_SCIENTIFIC = re.compile(r"[-+]?(\d+(?:\.\d+)?)[eE][-+]?\d+")
_SEPARATOR = re.compile(r"(?<=\d)[ \t,;\u060c\u3001]+(?=[-+]?\d)")
_NOT_A_NUMBER = Message("Enter a number in digits, such as 12 or {example}.", example=12.5)
_NOT_WHOLE = Message("Enter a whole number in digits, such as 12.")


def read_decimal(text: str, language: Language) -> Decimal:
    return _read(text, language, _NOT_A_NUMBER, thousandths=True)


def read_amount(text: str, language: Language) -> Decimal:
    """For a field with under three decimal places, where `1.000` may well mean a thousand even in English."""
    return _read(text, language, _NOT_A_NUMBER, thousandths=False)


def read_int(text: str, language: Language) -> int:
    if len(text) < 20 and text.isdecimal():
        return int(text)
    number = _read(text, language, _NOT_WHOLE, thousandths=False, integer=True)
    if number != int(number):
        raise Invalid(_NOT_WHOLE)
    return int(number)


def read_float(text: str, language: Language) -> float:
    scientific = _SCIENTIFIC.fullmatch(western(text).replace(language.point, "."))
    if not scientific:
        return float(read_decimal(text, language))
    number = float(scientific[0])
    if math.isinf(number):
        raise Invalid(Message("This number is too large."))
    if number == 0 and float(scientific[1]) != 0:
        raise Invalid(Message("This number is too close to zero."))
    return number


def check_alone(line: str, language: Language, *, whole: bool) -> None:
    """In a list, `100,200,300` is likelier to be three numbers than one."""
    separators = _SEPARATOR.findall(western(line))
    if separators and (whole or separators != [language.point]):
        raise Invalid(Message("Put one number on each line, with no commas or spaces between the thousands."))


def write_number(number: object, language: Language) -> str:
    text = f"{number:f}" if isinstance(number, Decimal) else str(number)
    return text.replace(".", language.point)


def write_amount(number: object, language: Language) -> str:
    """Never with a third decimal that is zero, which `read_amount` would ask about."""
    return re.sub(r"([.,]\d\d)0$", r"\1", write_number(number, language))


def _read(text: str, language: Language, otherwise: str, *, thousandths: bool, integer: bool = False) -> Decimal:
    text = western(text)
    sign = "-" if text.startswith("-") else ""
    digits = text[1:].lstrip() if text.startswith(("-", "+")) else text

    if doubt := _THOUSANDS_OR_DECIMALS.fullmatch(digits):
        if doubt[1] == language.group:
            digits = digits.replace(doubt[1], "")
        elif doubt[1] != language.point or not (thousandths or language is EXACT):
            raise Invalid(_ambiguous(sign + digits, doubt[1], language.point, thousandths))

    whole, fraction = digits, ""
    last = max(digits.rfind(mark) for mark in (".", ",", _ARABIC_POINT))
    if last >= 0 and digits.count(digits[last]) == 1:
        whole, fraction = digits[:last], digits[last + 1 :]
        if (whole + fraction).isdecimal() and _may_be_a_slip(digits, digits[last], language, integer):
            raise Invalid(_out_of_place(text))
    if _IN_THOUSANDS.fullmatch(whole):
        whole = re.sub(r"\D", "", whole)
    elif _IN_LAKHS.fullmatch(whole):
        if not language.has_lakhs:
            raise Invalid(_out_of_place(text))
        whole = whole.replace(",", "")
    if not (whole + fraction).isdecimal():
        raise Invalid(otherwise)
    return Decimal(f"{sign}{whole}.{fraction}")


def _may_be_a_slip(digits: str, mark: str, language: Language, integer: bool) -> bool:
    """Whether the mark is the page's for thousands, with a digit too few or too many after it.

    In a field for decimals `12,50` is read all the same, since the number pad of some phones has no other mark.
    """
    if mark == language.group:
        return integer or bool(_NO_DECIMALS.fullmatch(digits))
    return integer and mark == "," and not language.known


def _out_of_place(text: str) -> str:
    return Message("In {text}, a separator of thousands is out of place. Check the number.", text=text)


def too_precise(places: int) -> Message:
    return Message("Use at most {count} decimal place.", "Use at most {count} decimal places.", count=places)


def _ambiguous(text: str, mark: str, point: str, thousandths: bool) -> str:
    advice: str = text.replace(mark, "")
    if thousandths or text.endswith("0"):
        advice = Message("{one} or {other}", one=advice, other=text.replace(mark, point).rstrip("0").rstrip(point))
    facts = {"text": text, "advice": advice}
    if mark == ",":
        return Message("{text} is ambiguous: the comma could mark thousands or decimals. Write {advice}.", **facts)
    return Message("{text} is ambiguous: the point could mark thousands or decimals. Write {advice}.", **facts)
