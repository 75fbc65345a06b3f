"""Text as people type and paste it, made clean. A refusal is `Invalid`, in words for the user."""

import re
import unicodedata
from collections.abc import Iterator

from ..._runs.questions import Invalid
from ..wording.speech import Message

MAX_LENGTH = 100_000
"""Characters in one field, unless its own `max_length` allows more."""

_SPACES = " \t\n\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
_BLANK = _SPACES + "\u2800"  # the empty Braille cell
_PIECE = 1000

# What Unicode calls default-ignorable, and the neighbours beside which one of them is part of the spelling.
_IGNORABLE = (
    r"\xad\u034f\u061c\u115f\u1160\u17b4\u17b5\u180b-\u180f\u200b-\u200f\u202a-\u202e\u2060-\u206f\u3164"
    r"\ufe00-\ufe0f\ufeff\uffa0\ufff0-\ufffb\U0001bca0-\U0001bca3\U0001d173-\U0001d17a\U000e0000-\U000e0fff"
)
_JOINING = (  # the scripts from Hebrew to Myanmar, Khmer to Balinese and their kin, but not their digits
    r"[\u0591-\u05f4\u0620-\u109f\u1780-\u17b3\u17b6-\u17ff\u1820-\u1cff\ua800-\uabff\U00010a00-\U00011fff"
    r"\U0001e900-\U0001e94b](?<!\d)"
)
_UNSPACED = r"[\u0e01-\u0eff\u1000-\u109f\u1780-\u17b3\u17b6-\u17ff](?<!\d)"
_IDEOGRAPH = r"[\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff]"
_EMOJI = r"[\xa9\xae\u203c\u2049\u2122\u2139\u2190-\u27bf\u2900-\u2bff\u3030\u303d\u3297\u3299\U0001f000-\U0001faff]"
_JAMO = r"[\u1100-\u115e\u1161-\u11ff]"
_IN_A_FLAG = "|".join(rf"(?<=\U0001f3f4[\U000e0030-\U000e007a]{{{letters}}}.)" for letters in range(7))
_INVISIBLE = re.compile(
    rf"""[{_IGNORABLE}] (?!
          (?<= {_JOINING} [\u034f\u180b-\u180f\u200c\u200d\ufe00] )
        | (?<= {_UNSPACED} \u200b ) {_UNSPACED}
        | (?<= {_IDEOGRAPH} [\ufe00-\ufe02\U000e0100-\U000e01ef] )
        | (?<= {_JAMO} \u1160 ) | (?<= \u115f ) {_JAMO}
        | (?<= {_EMOJI} [\ufe0e\ufe0f] ) | (?<= [0-9\#*] \ufe0f ) \u20e3
        | (?: (?<= {_EMOJI} \u200d ) | (?<= {_EMOJI} \ufe0f \u200d ) ) {_EMOJI}
        | (?<= [\U000e0030-\U000e007f] ) (?: {_IN_A_FLAG} )
    ) [{_IGNORABLE}]*""",
    re.VERBOSE,
)
_LINE_BREAK = re.compile("\r\n|[\r\v\f\x85]")
_FORBIDDEN = re.compile("[\x00-\x08\x0e-\x1f\x7f-\x84\x86-\x9f\ud800-\udfff]")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+")
_PUNCTUATION = {
    **dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2212"), "-"),
    **dict.fromkeys(map(ord, _SPACES), " "),
    **{code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)},  # the full-width forms of ASCII
    0x2019: "'",
}


def verbatim(text: str) -> str:
    """The text unchanged, provided that a database, a log and a page can all hold it."""
    if not text.isprintable() and _FORBIDDEN.search(text):
        raise Invalid(Message("This contains an invisible control character. Type it again instead of pasting it."))
    return text


def clean(text: str) -> str:
    """Without surrounding blanks and stray invisible marks, with `\\n` for every line break, and in NFC."""
    if not text.isprintable():
        text = _LINE_BREAK.sub("\n", verbatim(text))
    if not text.isascii():
        text = "".join(map(_normalized, _pieces(_INVISIBLE.sub("", text))))
    return text.strip(_BLANK)


def _pieces(text: str) -> Iterator[str]:
    """Cut where nothing composes. Normalizing is slow, and other threads run only between two calls of it."""
    start = 0
    while start < len(text):
        end = start + _PIECE
        while end < min(len(text), start + 2 * _PIECE) and _attaches(text[end]):
            end += 1
        yield text[start:end]
        start = end


def _normalized(text: str) -> str:
    # The time is quadratic in the number of accents on one letter. Any 200 in a row cover one of these stretches.
    for start in range(0, len(text) - 99, 100):
        if all(map(_attaches, text[start : start + 100])):
            raise Invalid(Message("This has too many accents on one letter."))
    return unicodedata.normalize("NFC", text)


def _attaches(character: str) -> bool:
    return unicodedata.category(character)[0] == "M" or "\u1161" <= character <= "\u11c2"  # or a Hangul vowel or final


def fold(text: str) -> str:
    """A key under which spellings that differ only in case or spacing are equal."""
    return unicodedata.normalize("NFC", " ".join(_INVISIBLE.sub("", text).casefold().split()))


def western(text: str) -> str:
    """A number or a date with the digits, signs and spaces of any script replaced by those of ASCII."""
    if len(text) > 100:
        raise Invalid(Message("This is too long. Use at most 100 characters."))
    if text.isascii():
        return text
    return re.sub(r"\d", lambda digit: str(int(digit[0])), text.translate(_PUNCTUATION))


def words(name: str) -> list[str]:
    """The words of `first_name`, `firstName` or `FIRST_NAME`, in lower case."""
    return [word.lower() for word in _WORD.findall(name)] if name.isascii() else name.lower().split("_")


def humanize(name: str) -> str:
    """An identifier as a label: `first_name` becomes "First name"."""
    return " ".join(words(name)).strip().capitalize() or name
