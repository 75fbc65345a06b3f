"""Which of a site's languages a visitor gets, by their `Accept-Language`."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from babel.core import get_global

from .languages import language_of

_RANGE = re.compile(r"\s*(\*|[a-z]{1,8}(?:-[a-z0-9]{1,8})*)\s*(?:;\s*q\s*=\s*([01](?:\.\d*)?)\s*)?")
_LONGEST = 1000
_SAME = {"no": "nb", "iw": "he", "in": "id", "tl": "fil"}


class _Tag(NamedTuple):
    language: str
    script: str
    """Stated, or else the likely one."""
    region: str


class Offered:
    """The first is for whoever asks for none of them."""

    def __init__(self, tags: Iterable[str]) -> None:
        self.tags = [language_of(tag).tag for tag in tags]
        if not (self.tags and all(self.tags)):
            raise ValueError(f"language= takes a list of one or more tags, as in ['en-GB', 'de'], not {tags!r}.")
        self._best = lru_cache(maxsize=256)(self._negotiate)

    def best(self, header: str) -> str:
        return self._best(header[:_LONGEST])

    def _negotiate(self, header: str) -> str:
        found = filter(None, map(_RANGE.fullmatch, header.lower().replace("_", "-").split(",")))
        weights = {each[1]: float(each[2] or 1) for each in found}
        wanted = sorted((name for name in weights if weights[name]), key=lambda name: -weights[name])
        allowed = [tag for tag in self.tags if not _is_refused(tag.lower(), weights)] or self.tags
        for name in wanted:
            if name == "*":  # any that is not named
                named = {_parsed(each).language for each in wanted}
                fitting = [tag for tag in allowed if _parsed(tag).language not in named]
            else:
                fitting = _fitting(_parsed(name), allowed)
            if fitting:
                return fitting[0]
        return allowed[0]


def _is_refused(tag: str, weights: dict[str, float]) -> bool:
    """The most specific range that covers it counts."""
    while tag and tag not in weights:
        tag = tag.rpartition("-")[0]
    return weights.get(tag) == 0


def _fitting(wanted: _Tag, tags: list[str]) -> list[str]:
    """Those of its language, with the same script first, then the same region, and then no region."""

    def distance(tag: str) -> tuple[bool, bool, bool]:
        offered = _parsed(tag)
        return offered.script != wanted.script, offered.region != wanted.region, bool(offered.region)

    return sorted((tag for tag in tags if _parsed(tag).language == wanted.language), key=distance)


def _parsed(tag: str) -> _Tag:
    language, *rest = tag.lower().split("-")
    language = _SAME.get(language, language)
    region = next((part.upper() for part in rest[:2] if len(part) in (2, 3)), "")
    likely = get_global("likely_subtags")
    full = likely.get(f"{language}_{region}") or likely.get(language, "")
    script = next((part.lower() for part in (*rest[:1], *full.split("_")) if len(part) == 4), "")
    return _Tag(language, script, region)
