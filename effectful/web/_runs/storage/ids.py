"""The ids of runs and pages, and of what is stored beside them."""

import binascii
import os
import re
import string
import time

ALARM = "~a"
EVENT = "~e"
USER = "~u"
NOTE = "~n"
ASIDE = "~"

RUN = re.compile(r"[\w-]{22}", re.ASCII)

_DIGITS = sorted(string.ascii_letters + string.digits + "-_")
_URL_SAFE = bytes.maketrans(b"+/", b"-_")


def random_text(size: int) -> str:
    """As `secrets.token_urlsafe`, with less overhead, for a number of bytes that three divides."""
    return binascii.b2a_base64(os.urandom(size), newline=False).translate(_URL_SAFE).decode()


def new_run_id() -> str:
    """Ordered by time, so that a store's index grows at one end."""
    return f"{int(time.time()):010x}{random_text(9)}"


def new_page_id(pages: int) -> str:
    """Ordered by the number of pages before it, for the same reason. The random part keeps racing tabs apart."""
    return _DIGITS[pages >> 12 & 63] + _DIGITS[pages >> 6 & 63] + _DIGITS[pages & 63] + random_text(6)[:5]
