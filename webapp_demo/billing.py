"""Stand-ins for saved cards and for e-mail. Nothing here knows about flows, and a call with a used key does nothing."""

from .database import sql

CARDS = {
    "good": "A card that is good for twelve payments",
    "shaky": "The same, but it declines every other time",
    "expired": "A card that has expired",
}


async def charge(key: str, member: str, card: str) -> bool:
    earlier = [paid for (paid,) in await sql("SELECT paid FROM charges WHERE member = ?", member)]
    declined = card == "expired" or sum(earlier) >= 12 or (card == "shaky" and len(earlier) % 2 == 0)
    await sql("INSERT OR IGNORE INTO charges VALUES (?, ?, ?)", key, member, not declined)
    return await sql("SELECT paid FROM charges WHERE key = ?", key) == [(True,)]


async def mail(key: str, member: str, text: str) -> None:
    await sql("INSERT OR IGNORE INTO mails VALUES (?, ?, ?)", key, member, text)
