"""Format 2: the functions that a stored pickle may call besides those of `v1`, and under the same promise."""

from .constants import constant
from .lending import lent
from .operands import part
from .values.generators import generator, generator_function, manager, wind

__all__ = ["constant", "generator", "generator_function", "lent", "manager", "part", "wind"]

for _name in __all__:
    globals()[_name].__module__ = __name__
del _name
