"""Amounts of a currency: a number, with or without the currency's sign."""

import re
from dataclasses import dataclass
from decimal import Decimal

from ..._runs.questions import Invalid
from ..wording import currencies
from ..wording.languages import Language
from ..wording.speech import Message
from . import numbers
from .text import western

_AMOUNT = re.compile(
    r"""(?P<minus>[-+]?) \s* (?P<before> [^-+\d.,\s] [^-+\d,]*? (?<!\W\.) )?? \s*
        (?P<number> [-+]? \s* (?: (?<![^\W\d]) [.,] )? \d (?: [\d.,'\s\u066b\u066c]* \d )? )
        (?: (?P<round>[.,:]) [-\u2014]{1,2} )? \s* (?P<after> [^-+\d.,\s] [^\d]* )?""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Money:
    currency: str
    type: type[int | float | Decimal]
    places: int
    """The most decimal places."""

    def read(self, text: str, language: Language) -> int | float | Decimal:
        number = self._number(text, language)
        if self.type is int:
            return numbers.read_int(number, language)
        amount = (numbers.read_amount if self.places < 3 else numbers.read_decimal)(number, language)
        if len(f"{amount:f}".partition(".")[2].rstrip("0")) > self.places:
            raise Invalid(numbers.too_precise(self.places))
        return self.type(amount)

    def write(self, amount: object, language: Language) -> str:
        text = numbers.write_number(Decimal(str(amount)) if isinstance(amount, float) else amount, language)
        whole, _, fraction = text.partition(language.point)
        if not fraction.isdecimal():
            return text
        fraction = fraction.rstrip("0").ljust(min(self.places, 2), "0")
        return whole + language.point + fraction if fraction else whole

    def _number(self, text: str, language: Language) -> str:
        parts = _AMOUNT.fullmatch(western(text))
        if not parts or (parts["before"] or "").upper() == f"{self.currency}.":  # `EUR.50` may be half of one
            return text
        for sign in filter(None, (parts["before"], parts["after"])):
            self._check(sign.strip(), language)
        number = parts["minus"] + parts["number"].strip()
        if parts["round"] and not number.lstrip("-+ ").isdecimal():  # `1.200,-` says which mark is the decimal one
            return f"{number}{parts['round'].replace(':', ',')}00"
        return number

    def _check(self, sign: str, language: Language) -> None:
        meant = currencies.meant_by(sign, self.currency, language)
        if meant is None:
            raise Invalid(
                Message("Enter an amount in {currency:currency}, without “{text}”.", currency=self.currency, text=sign)
            )
        if meant != self.currency:
            facts = {"text": sign, "other": meant, "currency": self.currency}
            raise Invalid(
                Message("{text} stands for {other:currency}. Enter an amount in {currency:currency}.", **facts)
            )
