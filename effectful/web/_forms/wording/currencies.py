"""What a currency is called in a language, and by which signs people know it."""

import re
import unicodedata
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache

from babel import Locale, UnknownLocaleError
from babel.core import get_global
from babel.numbers import format_currency, get_currency_name, get_currency_precision, get_currency_symbol

from .languages import Language

_ENGLISH = Locale("en")
_IGNORED = re.compile(r"[\s.\u200e\u200f]")
_NOT_IN_BABEL = {"CHF": ("Fr.", "SFr."), "CNY": ("元", "RMB"), "INR": ("Rs",), "JPY": ("円",), "KRW": ("원",)}


def sign_of(currency: str, language: Language) -> tuple[str, bool]:
    """Its sign, and whether that follows the number."""
    locale = _locale(language)
    pattern = locale.currency_formats["standard"].pattern
    return get_currency_symbol(currency, locale), pattern.find("¤") > pattern.find("0")


def name_of(currency: str, language: Language) -> str:
    return f"{get_currency_name(currency, locale=language.locale)} ({currency})"


def in_words(amount: float | Decimal, currency: str, language: Language) -> str:
    """Never rounded."""
    number = Decimal(str(amount))
    if not number.is_finite() or abs(number.adjusted()) > 15 or len(number.as_tuple().digits) > 25:
        return f"{amount} {currency}"
    exact = round(number, get_currency_precision(currency)) == number
    return format_currency(number, currency, locale=_locale(language), decimal_quantization=exact)


def meant_by(sign: str, expected: str, language: Language) -> str | None:
    """The currency that a sign or a name stands for. One that several share, as `$`, stands for the expected one.

    That does not hold in a region whose own currency has the sign.
    """
    key, locale = _key(sign), _locale(language)
    for own in _in_use(locale.territory):
        if key == _key(get_currency_symbol(own, locale)):
            return own
    return expected if key in _signs(expected, locale) else _currencies(locale).get(key)


def _locale(language: Language) -> Locale:
    return language.locale if language.known else _ENGLISH


def _key(sign: str) -> str:
    return _IGNORED.sub("", unicodedata.normalize("NFKC", sign).casefold())


def _in_use(territory: str | None) -> list[str]:
    currencies = get_global("territory_currencies").get(territory or "", ())
    return [code for code, _, ended, tender in currencies if tender and not ended]


@lru_cache(maxsize=256)
def _signs(currency: str, locale: Locale) -> frozenset[str]:
    """In the page's language, in English, and where it is at home."""
    signs = {currency, *_NOT_IN_BABEL.get(currency, ())}
    locales = [locale, _ENGLISH]
    if currency in _in_use(currency[:2]):  # a code begins with that of its country
        with suppress(ValueError, UnknownLocaleError):
            locales.append(Locale.parse(f"und_{currency[:2]}"))
    for each in locales:
        names = [get_currency_name(currency, count, each) for count in (None, 1, 2, 5)]
        signs |= {get_currency_symbol(currency, each), *names}
    signs |= {get_currency_name(currency, count, _ENGLISH).split()[-1] for count in (1, 2)}  # "dollars"
    if any("$" in sign for sign in signs):
        signs |= {"$", f"{currency[:2]}$"}
    return frozenset(map(_key, signs))


@lru_cache(maxsize=64)
def _currencies(locale: Locale) -> dict[str, str]:
    tables = (_ENGLISH.currencies, locale.currencies, _ENGLISH.currency_symbols, locale.currency_symbols)
    found = {_key(str(sign)): str(code) for table in tables for code, sign in table.items()}
    return found | {_key(str(code)): str(code) for code in _ENGLISH.currencies}
