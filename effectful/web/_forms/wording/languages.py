"""What Babel and the packaged catalogues know of a language."""

import gettext
import io
import re
from functools import cached_property, lru_cache
from importlib import resources

from babel import Locale, UnknownLocaleError
from babel.numbers import get_decimal_symbol, get_group_symbol

from ..._runs.questions import PROGRAMS

_TAG = re.compile(r"[A-Za-z]{2,3}(?:[-_][A-Za-z0-9]{1,8}){0,6}")


class Language:
    """`point` marks decimals. `group` marks thousands, and is empty if the page's way of doing so is not known."""

    def __init__(self, tag: str, locale: Locale | None = None) -> None:
        self.tag = tag
        self.known = locale is not None
        self.locale = locale or Locale("en", "GB")  # the packaged wording is British
        self.point = get_decimal_symbol(locale) if locale else "."
        self.group = get_group_symbol(locale) if locale else ""
        self.colon = "\xa0: " if self.locale.language == "fr" else ": "

    @cached_property
    def direction(self) -> str:
        return self.locale.text_direction

    @cached_property
    def catalogue(self) -> gettext.NullTranslations:
        path = resources.files(__package__).joinpath(f"catalogues/{self.locale.language}.po")
        if not path.is_file():
            return gettext.NullTranslations()
        from babel.messages import mofile, pofile  # slow to import, and English needs none

        compiled = io.BytesIO()
        mofile.write_mo(compiled, pofile.read_po(io.BytesIO(path.read_bytes())))
        return gettext.GNUTranslations(io.BytesIO(compiled.getvalue()))

    @cached_property
    def months(self) -> dict[str, int]:
        """By name, and by each beginning of a name that fits one month only. English names are read too."""
        found: dict[str, int] = {}
        for locale in (Locale("en"), self.locale):
            meanings: dict[str, set[int]] = {}
            for context in ("format", "stand-alone"):
                for width in ("wide", "abbreviated"):
                    for number, name in locale.months[context][width].items():
                        name = name.lower().removeprefix("de ").rstrip(".")
                        for length in range(3, len(name) + 1):
                            meanings.setdefault(name[:length], set()).add(number)
            found |= {name: min(numbers) for name, numbers in meanings.items() if len(numbers) == 1}
        return found


UNSTATED = Language("")
"""Of a site that names no language. Its wording is English, but `translate` may have made it anything."""

EXACT = Language(PROGRAMS)
"""Of answers that a program wrote: a point is a decimal point, an empty text is one, and absence means the default."""


def language_of(tag: object) -> Language:
    """For a tag that the app gave."""
    if tag is None:
        return UNSTATED
    if isinstance(tag, Locale):
        tag = str(tag)
    if not isinstance(tag, str):
        raise TypeError(f"language= takes a tag such as 'de' or 'fr-CA', or a function that gives one, not {tag!r}.")
    if not _TAG.fullmatch(tag):
        raise ValueError(f"language= gave {tag!r}, which is not a tag such as 'de' or 'fr-CA'.")
    return _look_up(tag)


def language_named(tag: object) -> Language:
    """For a tag that came with some answers, and so may be anything."""
    if tag == EXACT.tag:
        return EXACT
    return _look_up(tag) if isinstance(tag, str) and _TAG.fullmatch(tag) else UNSTATED


@lru_cache(maxsize=256)
def _look_up(tag: str) -> Language:
    tag = tag.replace("_", "-")
    parts = tag.split("-")
    for length in range(len(parts), 0, -1):
        try:
            return Language(tag, Locale.parse("_".join(parts[:length])))
        except (ValueError, UnknownLocaleError):
            continue
    return Language(tag)
