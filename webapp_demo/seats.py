"""A small theatre, with a show every day. Nothing here knows about flows, and any call may be repeated."""

from .database import sql

SEATS = {f"{row}{number}": f"Row {row}, seat {number}" for row in "AB" for number in (1, 2, 3, 4)}


class Taken(Exception):
    pass


async def free_seats(day: str) -> dict[str, str]:
    taken = await sql("SELECT seat FROM seats WHERE day = ?", day)
    return {seat: label for seat, label in SEATS.items() if (seat,) not in taken}


async def reserve(day: str, seat: str, buyer: str) -> None:
    await sql("INSERT OR IGNORE INTO seats VALUES (?, ?, ?, NULL)", day, seat, buyer)
    if not await sql("SELECT 1 FROM seats WHERE (day, seat, buyer) = (?, ?, ?)", day, seat, buyer):
        raise Taken(seat)


async def release(day: str, seat: str, buyer: str) -> None:
    """Only if it is this buyer's, and has not been sold."""
    await sql("DELETE FROM seats WHERE (day, seat, buyer) = (?, ?, ?) AND guest IS NULL", day, seat, buyer)


async def sell(day: str, seat: str, buyer: str, guest: str) -> None:
    await sql("UPDATE seats SET guest = ? WHERE (day, seat, buyer) = (?, ?, ?)", guest, day, seat, buyer)
