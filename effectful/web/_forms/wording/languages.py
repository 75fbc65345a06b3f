"""What Babel and the packaged catalogues know of a language."""

import gettext
import io
import re
from contextlib import suppress
from functools import cached_property, lru_cache
from importlib import resources

from babel import Locale, UnknownLocaleError
from babel.numbers import get_decimal_symbol, get_group_symbol

from ..._runs.questions import PROGRAMS
from .calendars import Calendar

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
    def calendar(self) -> Calendar:
        return Calendar(self.locale if self.known else None, self.tag)

    @cached_property
    def has_lakhs(self) -> bool:
        """Whether `1,00,000` may be meant as it stands. English without a region is India's too."""
        locale = self.locale
        anywhere = not self.known or (locale.language == "en" and not locale.territory)
        return anywhere or locale.decimal_formats[None].grouping[1] == 2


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
            locale = Locale.parse("_".join(parts[:length]))
        except (ValueError, UnknownLocaleError):
            continue
        if length == 1 or locale.territory is None or locale.territory in tag.upper().split("-")[1:]:
            return Language(tag, locale)
        if locale.script:  # Babel has guessed a region, whose ways of writing dates may not be the visitor's
            with suppress(UnknownLocaleError):
                return Language(tag, Locale(locale.language, script=locale.script))
    return Language(tag)
