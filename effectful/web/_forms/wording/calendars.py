"""How dates are written in a locale: the order of day and month, the names of months, and rival calendars."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache

from babel import Locale, localedata

_FILLERS = frozenset(("of", "de", "del", "d", "r"))
_PUNCTUATION = re.compile(r"[-\s/.,'\u2019\u060c\u200e\u200f年月日년월일]+")
_FIELDS = re.compile(r"'([^']*)'|[A-Za-z]+")
_ACCENTS = re.compile("[\u0300-\u036f\u0653-\u0655]")
_BARE = str.maketrans("\u0131łøđ", "ilod")
_SPELT_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "å": "aa", "ø": "oe"})
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")
_NOT_IN_BABEL = {"de": {"mrz": 3}}

# Babel has only the Gregorian calendar. These are the years of others, by the languages and regions that use them.
_HIJRI, _BUDDHIST, _HEBREW, _NEPALI = range(1250, 1550), range(2400, 2700), range(5600, 5900), range(2050, 2200)
_RIVALS = {
    _HIJRI: {"ar", "fa", "ps", "ur", "ckb", "ms", "id", "bn", "AE", "AF", "BD", "IR", "SA"},  # and the Bengali
    _BUDDHIST: {"th", "lo", "km", "si", "KH", "LA", "TH"},
    _HEBREW: {"he", "yi", "IL"},
    _NEPALI: {"ne", "NP"},
}
_ALIKE_IN_YEARS = frozenset(("am", "ti", "ne", "ET", "NP"))


class Calendar:
    """`locale` is None for a site that names no language."""

    def __init__(self, locale: Locale | None, tag: str) -> None:
        self._locale = locale
        language, *regions = tag.split("-")
        self._places = {language.lower(), *map(str.upper, regions)}
        self.has_twin = not self._places.isdisjoint(_ALIKE_IN_YEARS)
        """Whether another calendar is in use whose years cannot be told from Gregorian ones."""

    def is_foreign_year(self, year: int, *, own_digits: bool) -> bool:
        """Digits of another script than Latin tell of the visitor's calendar, whatever the page's language is."""
        if own_digits and year not in _NEPALI:  # those may be meant as they stand
            return any(year in years for years in _RIVALS)
        return any(year in years and self._places & places for years, places in _RIVALS.items())

    @cached_property
    def day_first(self) -> bool | None:
        """For a date that ends in its year. None if the language names no region, and its regions differ."""
        locale = self._locale
        if locale is None or (locale.language == "en" and not locale.territory):
            return None
        order = _day_first(locale)
        if order is None or locale.territory:
            return order
        return None if any(_day_first(each) is (not order) for each in _regions(locale.language)) else order

    def words(self, text: str) -> list[str]:
        """Those of a date that are not mere grammar, without case or accents."""
        return [word for word in _words(text) if word not in self._fillers]

    def month(self, words: list[str]) -> int | None:
        """English names are read too, and at a pinch those of the language's other regions."""
        name = "".join(words)
        names = [name, *(name.removeprefix(filler) for filler in self._fillers if not filler.isascii())]
        found = next(filter(None, map(self._months.get, names)), None)
        return found or self._regional_months.get(name)

    @cached_property
    def _fillers(self) -> frozenset[str]:
        """What the locale's own patterns put between the numbers, and the word for the common era."""
        if not (locale := self._locale):
            return _FILLERS
        patterns = [_FIELDS.sub(r" \1 ", locale.date_formats[width].pattern) for width in ("medium", "long")]
        numbered = [name for name, _ in _names(locale) if re.search(r"\d", name)]  # as in "tháng 3"
        texts = [*patterns, *numbered]
        if "G" in locale.date_formats["long"].pattern:
            texts.append(locale.eras["abbreviated"][1])
        return _FILLERS | {word for text in texts for word in _words(re.sub(r"\d", " ", text))}

    @cached_property
    def _months(self) -> dict[str, int]:
        found = {name: number for number, name in enumerate(_ROMAN, 1)} | self._spellings([Locale("en")])
        if locale := self._locale:
            found |= self._spellings([locale]) | _NOT_IN_BABEL.get(locale.language, {})
        return found

    @cached_property
    def _regional_months(self) -> dict[str, int]:
        locale = self._locale
        if locale is None or locale.language == "en":
            return {}
        own = ["".join(self.words(name)) for name, _ in _names(locale)]
        found = self._spellings(_regions(locale.language))
        return {key: number for key, number in found.items() if not any(name.startswith(key) for name in own)}

    def _spellings(self, locales: Iterable[Locale]) -> dict[str, int]:
        """Each name, and each beginning of a name, that fits one month only."""
        whole: dict[str, set[int]] = {}
        begun: dict[str, set[int]] = {}
        for name, number in {each for locale in locales for each in _names(locale)}:
            for spelling in (name, name.lower().translate(_SPELT_OUT)):
                key = "".join(self.words(spelling))
                whole.setdefault(key, set()).add(number)
                for length in range(3, len(key)):
                    begun.setdefault(key[:length], set()).add(number)
        return {key: min(numbers) for key, numbers in (begun | whole).items() if len(numbers) == 1}


def _words(text: str) -> list[str]:
    bare = _ACCENTS.sub("", unicodedata.normalize("NFD", text.casefold())).translate(_BARE)
    return _PUNCTUATION.sub(" ", unicodedata.normalize("NFC", bare)).split()


def _names(locale: Locale) -> Iterator[tuple[str, int]]:
    for context in ("format", "stand-alone"):
        for width in ("wide", "abbreviated"):
            yield from ((name, number) for number, name in locale.months[context][width].items())


def _day_first(locale: Locale) -> bool | None:
    first = re.search("[dMy]", locale.date_formats["short"].pattern)
    return None if first is None or first[0] == "y" else first[0] == "d"


@lru_cache(maxsize=64)
def _regions(language: str) -> list[Locale]:
    return [Locale.parse(name) for name in localedata.locale_identifiers() if name.startswith(f"{language}_")]
