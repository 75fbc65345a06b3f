"""Bytes to text, in the character set that a form declares, and the names and keys of its files."""

import codecs
import contextlib
import hashlib
import re
import unicodedata
from collections.abc import Sequence
from urllib.parse import parse_qsl, urlencode

from python_multipart.multipart import parse_options_header

from ..errors import FlowError

CHARSET = "_charset_"
"""A browser fills a hidden input of this name with the character set that it has used."""

_AS_WINDOWS = {"iso8859-1": "cp1252", "ascii": "cp1252", "iso8859-9": "cp1254", "shift_jis": "cp932", "gb2312": "gbk"}
_CHARSETS = re.compile(r"utf-8|cp\d+|iso8859-\d+|iso2022_jp|koi8-[ru]|euc_\w+|gbk|gb18030|big5\w*|mac-\w+|tis-620")
_UNSEEN = ("Cc", "Cf", "Cs", "Zl", "Zp")
_JOINERS = "\u200c\u200d"  # a part of words and of emoji


def declared_charset(content_type: str | bytes) -> str | None:
    label = parse_options_header(content_type)[1].get(b"charset")
    return codec_of(label) if label else None


def codec_of(label: bytes) -> str:
    """Browsers mean a wider character set by some names than the name says."""
    try:
        name = codecs.lookup(label[:40].decode("ascii").strip()).name
    except (LookupError, ValueError):
        name = ""
    if not _CHARSETS.fullmatch(name := _AS_WINDOWS.get(name, name)):
        raise FlowError("The form is in a character set that cannot be read. Send it as UTF-8.", status=415)
    return name


def named_charset(fields: Sequence[tuple[bytes, bytes]], *, trusted: bool) -> str | None:
    """That of a field called `charset`, which is where some payment sites name theirs.

    A question may have such a field too. So unless it is `trusted`, it counts only for text that is not UTF-8.
    """
    label = dict(fields).get(b"charset")
    if label and (trusted or not _is_utf8(b"&".join(part for field in fields for part in field))):
        with contextlib.suppress(FlowError):
            return codec_of(label)
    return None


def _is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeDecodeError:
        return False
    return True


def query_in_utf8(query: bytes) -> bytes:
    """Starlette reads every query as UTF-8, whatever its `charset` says."""
    pairs = parse_qsl(query.decode("latin-1"), keep_blank_values=True, encoding="latin-1")
    fields = [(name.encode("latin-1"), text.encode("latin-1")) for name, text in pairs]
    if (charset := named_charset(fields, trusted=False)) is None:
        return query
    decoded = [(name.decode(charset, "replace"), text.decode(charset, "replace")) for name, text in fields]
    return urlencode(decoded, safe="?=").encode()  # some sites add their parameters with a second `?`


def plain_name(filename: str) -> str:
    """Without directories, and without the unseen characters that can disguise a name."""
    name = filename[-2000:].replace("\\", "/").rpartition("/")[2].replace("%22", '"')
    name = "".join(each for each in name if each in _JOINERS or unicodedata.category(each) not in _UNSEEN)
    name = unicodedata.normalize("NFC", name).strip()
    return name[-255:] if name.strip("." + _JOINERS) else "file"


def digest(data: bytes, key: str) -> str:
    return hashlib.blake2b(data, key=key.encode(), digest_size=16).hexdigest()


def file_key(filename: str, content_type: str, sha256: bytes, key: str) -> str:
    return digest(ascii((filename, content_type)).encode() + sha256, key)
