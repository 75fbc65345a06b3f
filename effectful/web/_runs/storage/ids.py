"""The ids of runs and pages, and of what is stored beside them."""

import binascii
import hashlib
import os
import re
import string

ASIDE = "~"
EVENT = "~e"
NOTE = "~n"
TALLY = "~t"
NAMED = "~x"  # all that belongs to an app with a name

RUN = re.compile(r"[\w-]{22}", re.ASCII)

INVITATION = "0" * 8
"""In place of a page's id, in an address that leads to whichever page is the newest."""

_DIGITS = sorted(string.ascii_letters + string.digits + "-_")
_URL_SAFE = bytes.maketrans(b"+/", b"-_")


def _as_text(data: bytes) -> str:
    return binascii.b2a_base64(data, newline=False).translate(_URL_SAFE).decode()


def random_text(size: int) -> str:
    """As `secrets.token_urlsafe`, with less overhead, for a number of bytes that three divides."""
    return _as_text(os.urandom(size))


def run_ids_from(time: float) -> str:
    """Runs that began earlier have smaller ids. So a store's index grows at one end, and lists are in order."""
    return f"r{int(time * 1000):011x}"


def new_run_id(now: float) -> str:
    return run_ids_from(now) + random_text(9)[:10]


def new_page_id(pages: int) -> str:
    """Ordered by the number of pages before it, for the same reason. The random part keeps racing tabs apart."""
    return _DIGITS[pages >> 12 & 63] + _DIGITS[pages >> 6 & 63] + _DIGITS[pages & 63] + random_text(6)[:5]


def page_id_after(seed: str) -> str:
    """For a step that may be tried again, and must then give out the same addresses."""
    return _as_text(hashlib.blake2b(seed.encode(), digest_size=6).digest())
