"""Where a stored frame waits: what is written down about that, and finding the point again."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple, Self

from ..._compiler.lowered import Lowered
from ..._compiler.points import Point
from ..._compiler.sites import Site
from ..._compiler.syntax import ITERATOR, MANAGER, any_depth
from ..._compiler.units import Unit
from .addresses import address_of
from .aliases import renamed, renamings
from .matching import NoMatch, find
from .steps import earlier_steps, outline_of, texts_with_fewer_options

_MOST_EARLIER = 48


class Place(NamedTuple):
    """A frame's heading is these, one to a line. Format 2 has added the last two to the line with the number."""

    address: str
    line: int
    names: tuple[str, ...]
    fingerprint: bytes
    version: int = 1
    earlier: str | None = None  # two characters for each step above it in its function

    @classmethod
    def of(cls, point: Point, names: tuple[str, ...]) -> Self:
        definition, outline = point.unit.definition, outline_of(point.unit)
        item = outline.items[point.index]
        steps = earlier_steps(outline, item)
        place = cls(address_of(definition), point.line, names, outline.fingerprint(item), definition.version or 1)
        if place.is_library or len(steps) > _MOST_EARLIER:
            return place
        return place._replace(earlier="".join(each.kind for each in steps))

    @property
    def is_library(self) -> bool:
        return self.address.startswith("effectful.")

    def pack(self) -> bytes:
        more = [self.version, self.earlier] if self.earlier is not None else [self.version] * (self.version != 1)
        numbers = " ".join(map(str, (self.line, *more)))
        return f"{self.address}\n{numbers}\n{' '.join(self.names)}\n".encode() + self.fingerprint

    @classmethod
    def unpack(cls, heading: bytes) -> Self:
        address, numbers, names, fingerprint = heading.split(b"\n", 3)
        line, *more = numbers.decode().split(" ")
        version, earlier = int(more[0]) if more else 1, more[1] if more[1:] else None
        return cls(address.decode(), int(line), tuple(names.decode().split()), fingerprint, version, earlier)


@any_depth
def locate(place: Place, unit: Unit) -> tuple[Point, tuple[str, ...]]:
    """The point, and what the stored variables are called there. Or `NoMatch`."""
    if place.version != unit.definition.version:
        raise NoMatch(
            f"was stored under version {place.version}, and the function has version={unit.definition.version}"
        )
    found, doubts = [], []
    for reading in readings(unit):
        try:
            index = find(place.fingerprint, outline_of(reading), functools.partial(texts_with_fewer_options, reading))
        except NoMatch as doubt:
            doubts.append(doubt)
            continue
        point = unit.points[index].prepare()
        new = dict(zip(_temporaries(reading.holes[index].site), _temporaries(point.site), strict=True))
        found.append((point, names := tuple(new.get(name, name) for name in place.names)))
        if all(name in names for name in point.names if name.startswith((ITERATOR, MANAGER))):
            return point, names
    if not found:
        raise doubts[0]
    return found[0]


def readings(unit: Lowered) -> Iterator[Lowered]:
    """The function as it is, and then as it was before things that it mentions were renamed."""
    yield unit
    for index in range(len(renamings(unit.definition))):
        yield _reading(unit, index)


@functools.cache
def _reading(unit: Lowered, index: int) -> Lowered:
    definition = unit.definition
    node = renamed(definition.node, renamings(definition)[index])
    return Lowered(dataclasses.replace(definition, node=node, unit=None), sorted(unit.free))


def _temporaries(site: Site | None) -> list[str]:
    return [*site.origins, *_temporaries(site.parent)] if site else []
