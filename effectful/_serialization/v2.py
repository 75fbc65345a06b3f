"""Format 2: the functions that a stored pickle may call besides those of `v1`, and under the same promise."""

from .lending import lent
from .operands import part
from .sharing.constants import constant

__all__ = ["constant", "lent", "part"]

for _name in __all__:
    globals()[_name].__module__ = __name__
del _name
