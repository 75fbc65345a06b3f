"""The address of a page: `<flow's path>/-/<use><run><page>.<signature>`.

The signature covers the flow's path and the browser's cookie, so an address is worthless anywhere else. A link
for another device is signed without a browser, and the address of a user's run with the user in its place.
"""

import base64
import functools
import hashlib
import hmac
import re
import unicodedata
from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple
from urllib.parse import quote

from itsdangerous import Signer

SEPARATOR = "/-/"

_LENGTH = 75
_TOKEN = re.compile(r"[pglwu][\w-]{30}\.[\w-]{43}", re.ASCII)


class Use(StrEnum):
    PAGE = "p"  # GET shows the page, and POST answers it
    RETURN = "g"  # GET answers it: the way back from another site
    LINK = "l"  # in any browser, GET offers a button, and POST answers it, once
    WAIT = "w"  # any request leads to the run's newest page: the way back to a wait
    USER = "u"  # the same, in any browser in which the run's user is signed in


_USES = {use.value: use for use in Use}


class Address(NamedTuple):
    use: Use
    run: str
    page: str


def parse(token: str) -> Address | None:
    """The address that a token claims to be, not yet verified."""
    return _parse(token) if len(token) == _LENGTH else None


@functools.lru_cache(maxsize=256)
def _parse(token: str) -> Address | None:
    return Address(_USES[token[0]], token[1:23], token[23:31]) if _TOKEN.fullmatch(token) else None


def untangled(text: str) -> tuple[str, str]:
    """The token in what follows the separator, and a query that was joined to it with `&`.

    Mail programs take the punctuation of a sentence for a part of the link in it.
    """
    if len(text) <= _LENGTH or not (found := _TOKEN.match(text)):
        return text, ""
    rest = text[found.end() :]
    if rest[0] == "&":
        return found[0], rest[1:]
    stray = all(unicodedata.category(each)[0] in "PZ" or each in ">`" for each in rest) and "/" not in rest
    return found[0] if stray else text, ""


@functools.lru_cache(maxsize=256)
def quoted(path: str) -> str:
    return "/" + quote(path.lstrip("/"), safe="/:@!$&()*+,;=")  # `//x` would be another host


class Signatures:
    def __init__(self, keys: Sequence[str]) -> None:
        # Each key is derived and set up once here, where a Signer would do both for every signature.
        derived = (
            Signer(key, "effectful address 1", digest_method=hashlib.sha256, key_derivation="hmac") for key in keys
        )
        self._signers = [hmac.new(signer.derive_key(), digestmod="sha256") for signer in derived][::-1]
        # An address is signed for its form and for the redirect, and checked when it is shown and when it is answered.
        self.token = functools.lru_cache(maxsize=256)(self._sign)

    def _sign(self, address: Address, path: str, browser: str, age: int = 0) -> str:
        text = "".join(address)
        message = f"{text} {'' if address.use is Use.LINK else browser} {path}"
        signer = self._signers[age].copy()
        signer.update(message.encode(errors="replace"))
        return f"{text}.{base64.urlsafe_b64encode(signer.digest())[:-1].decode()}"

    def url(self, address: Address, start: str, browser: str) -> str:
        prefix = start.rstrip("/")
        return f"{prefix}{SEPARATOR}{self.token(address, prefix, browser)}"

    def verify(self, token: str, address: Address, path: str, browser: str) -> bool:
        """Compares the text, because several texts decode to the same signature."""
        return hmac.compare_digest(self.token(address, path, browser), token) or any(
            hmac.compare_digest(self._sign(address, path, browser, age), token) for age in range(1, len(self._signers))
        )
