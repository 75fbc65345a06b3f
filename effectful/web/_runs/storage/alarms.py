"""An alarm is an empty entry that expires when it is to ring. Its id says all there is to know."""

from typing import NamedTuple

from effectful.stores import Store

from .ids import ALARM, random_text


class Alarm(NamedTuple):
    id: str
    target: str
    """The run or event to attend to."""
    version: int
    """Of the target, before the write that the alarm was set for."""

    @classmethod
    def named(cls, alarm_id: str) -> "Alarm":
        version, _, target = alarm_id.removeprefix(ALARM).split(".", 2)
        return cls(alarm_id, target, int(version))


async def set_alarm(store: Store, target: str, version: int, seconds: float) -> str:
    """Always durably, since a later write of the target, which is durable, may rely on it."""
    alarm_id = f"{ALARM}{version}.{random_text(6)}.{target}"
    await store.write(alarm_id, 0, {}, keep=max(seconds, 0), durable=True)
    return alarm_id
