"""What a page says of the deadline that it is inside."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from babel.dates import format_date, format_time, format_timedelta
from markupsafe import Markup, escape

from ..._forms.wording.speech import Message, current_speech
from ..._runs import Deadline
from ..._runs.questions import EXTEND

PLACE = b"<!--deadline-->"
"""Where the notice goes in a page from `render`, which is drawn only once, whatever becomes of its deadline."""

_Unit = Literal["day", "hour", "minute", "second"]
_UNITS: dict[_Unit, int] = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}
_LEFT = Markup('<time datetime="PT{0}S" data-seconds="{0}">{1}</time>')
_AT = Markup('<time datetime="{}">{}</time>')


@dataclass(frozen=True)
class TimeLimit:
    ends: datetime
    seconds: int
    """How many are left, for a visitor whose clock is wrong."""
    extensions: int
    """How often more time can still be asked for."""
    url: str
    """That of the page."""

    @classmethod
    def of(cls, deadline: Deadline, now: float, url: str) -> "TimeLimit":
        return cls(datetime.fromtimestamp(int(deadline.at), UTC), max(0, round(deadline.at - now)), deadline.left, url)

    def as_json(self) -> dict[str, object]:
        extend = f"{self.url}?{EXTEND}={self.extensions}" if self.extensions else None
        return {"ends": self.ends.isoformat(), "seconds": self.seconds, "extensions": self.extensions, "extend": extend}

    @property
    def sentence(self) -> Markup:
        """The visitor's zone is not known, so it has the time that is left, rounded down, and the time in UTC."""
        speech = current_speech()
        locale = speech.language.locale
        unit: _Unit = next((unit for unit, size in _UNITS.items() if self.seconds >= 2 * size), "second")
        rounded = self.seconds - self.seconds % _UNITS[unit]
        left = format_timedelta(rounded, unit, threshold=math.inf, add_direction=True, locale=locale)
        at = f"{format_date(self.ends, 'long', locale)}, {format_time(self.ends, 'short', UTC, locale)} UTC"
        words = escape(speech.say(Message("Your time runs out {left} ({time}).")))
        return words.format(left=_LEFT.format(self.seconds, left), time=_AT.format(self.ends.isoformat(), at))
