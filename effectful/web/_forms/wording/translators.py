"""What an app may give as `translate=`."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol, TypeAlias

from .languages import Language, language_of


class Translations(Protocol):
    """As in the standard library's `gettext`, in Babel, and in `django.utils.translation`."""

    def gettext(self, message: str, /) -> str: ...

    def ngettext(self, singular: str, plural: str, count: int, /) -> str: ...


Translate: TypeAlias = Callable[[str], str] | Translations | Mapping[str, Callable[[str], str] | Translations]


class Translator(NamedTuple):
    gettext: Callable[[str], str]
    ngettext: Callable[[str, str, int], str] | None


class Translators:
    """One for all languages, or one for each."""

    def __init__(self, given: Translate | None) -> None:
        self._common = None
        self._by_tag: dict[str, Translator] = {}
        if isinstance(given, Mapping):
            self._by_tag = {language_of(tag).tag.lower(): _translator(each) for tag, each in given.items()}
        elif given is not None:
            self._common = _translator(given)

    def into(self, language: Language) -> Translator | None:
        """That for "pt" serves "pt-BR" too."""
        tag = language.tag.lower() if self._by_tag else ""
        while tag and tag not in self._by_tag:
            tag = tag.rpartition("-")[0]
        return self._by_tag.get(tag, self._common)


def _translator(given: object) -> Translator:
    if hasattr(given, "gettext") and hasattr(given, "ngettext"):
        return Translator(given.gettext, given.ngettext)
    if not callable(given):
        raise TypeError(
            "translate= takes a function from a text to its translation, an object with gettext() and ngettext(), "
            f"or a mapping from each language to one of those, not {given!r}."
        )
    return Translator(given, getattr(getattr(given, "__self__", None), "ngettext", None))
