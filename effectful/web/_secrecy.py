"""The one rule for what is a secret. A secret reaches the flow, but is never kept, shown again or put in an address.

A field is one by its type, or else by its `autocomplete`, or else by its name. Where the form is not to be had, as on
an expired page, only an input's name is left to go by.
"""

import re
from collections.abc import Iterable
from functools import lru_cache

from pydantic import Secret, SecretBytes, SecretStr

HIDDEN = "\u2022" * 8

_PURPOSES = frozenset(("current-password", "new-password", "one-time-code", "cc-number", "cc-csc"))
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_PASSWORD = re.compile(r"pass(?:word|wd|phrase|code)|\bpwd?\b")
_CARD_CODE = re.compile(r"\b(?:cv[cvn]|ccv|csc)\b")
_NAMED = re.compile(
    r"""csrf | \bt?otp\b
      | (?: secret | token | \bpin | \b(?:api|private|access)\ ?key
          | \b(?: security | verification | one\ ?time | mfa | recovery | backup )\ ?code
          | ^card | \b(?:credit|debit|payment)\ ?card | (?: \bcc | card )\ ?(?:number|num|no|nr)
        ) (?: \ (?: again | answer | code | confirm | confirmation | key | number | phrase | repeat | value | word ) )*$
    """,
    re.VERBOSE,
)
_VALUE = re.compile(r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+"|\d++""")
_MEMBER = re.compile(rf"(?P<key>\b(?P<name>\w++)(?:=|': ))(?:{_VALUE.pattern})")
_OTHER_CARDS = re.compile(r"\b(?:id|identity|library|loyalty|member|membership|student) ?card")


def is_secret(type_: object, autocomplete: str, name: str, *, shown: bool = False) -> bool:
    """`name` is `topic.field`. `shown` says that the field asks for a text control, though named like a password."""
    if isinstance(type_, type) and (issubclass(type_, Secret | SecretStr | SecretBytes) or _is_card_number(type_)):
        return True
    if purposes := set(autocomplete.lower().split()) - {"on", "off"}:
        return not purposes.isdisjoint(_PURPOSES)
    return names_a_secret(name) and not (shown and _PASSWORD.search(_words(name)))


def topic_of(model: str, fields: Iterable[str]) -> str:
    """What a model's `number` is that of. One that asks for a card's code is about a card, whatever it is called."""
    return "card" if any(_CARD_CODE.search(_words(name)) for name in fields) else model


def names_a_secret(name: str) -> bool:
    """For the name of an input, which may be a path such as `card.number`."""
    return _sounds_secret(name[-200:])


def masked(name: str, text: str) -> str:
    """The `repr` of the variable of that name, for an operator, without the texts and numbers named like secrets."""
    if _VALUE.fullmatch(text):
        return HIDDEN if names_a_secret(name) else text
    topic = topic_of(name, (found["name"] for found in _MEMBER.finditer(text)))

    def member(found: re.Match[str]) -> str:
        return found["key"] + HIDDEN if names_a_secret(f"{topic}.{found['name']}") else found[0]

    return _MEMBER.sub(member, text)


@lru_cache(maxsize=1024)
def _sounds_secret(name: str) -> bool:
    words = _words(name)
    if _PASSWORD.search(words) or _CARD_CODE.search(words):
        return True
    return bool(_NAMED.search(words)) and not _OTHER_CARDS.search(words)


def _words(name: str) -> str:
    """Those of the path's last step. A bare `number` is known by what it is the number of."""
    steps = [" ".join(_WORD.findall(step)).lower() for step in name.split(".")]
    *around, last = [step for step in steps if step] or [""]
    if last in ("number", "num", "no", "pan") and around:
        return re.sub(r"\bcards\b|\bcard (?:details|form|info|payment)$", "card", around[-1]) + " number"
    return last


def _is_card_number(type_: type) -> bool:
    """By name, since pydantic and pydantic-extra-types each have this class."""
    return any(base.__name__ == "PaymentCardNumber" for base in type_.__mro__)
