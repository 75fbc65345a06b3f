"""The Redis store's keys and Lua scripts.

A run is one hash, with the fields `version`, `expires`, `claims` and `r:<key>` for each record. It belongs to
one of a fixed number of shards, each with a sorted set of its runs by expiry. The shard is the hash tag,
so on a cluster a script finds both keys in one slot. No key has a TTL: an expired run has to stay until the
sweeper has unwound it. Times are milliseconds on the server's clock.
"""

import hashlib
import zlib
from typing import NamedTuple

from ._common import BATCH

VERSION = 1
VERSION_KEY = "effectful:schema"
SHARDS = 64


def shard_key(shard: int, name: str) -> str:
    return f"effectful:{{{shard}}}:{name}"


def index_key(shard: int) -> str:
    return shard_key(shard, "expiry")


def run_keys(run: str) -> tuple[str, str]:
    shard = _shard(run)
    return f"effectful:{{{shard}}}:run:{run}", f"effectful:{{{shard}}}:expiry"


def indexed_run_keys(run: str) -> tuple[str, ...]:
    return *run_keys(run), shard_key(_shard(run), "index")


def _shard(run: str) -> int:
    return zlib.crc32(run.encode()) % SHARDS


def channel(database: int) -> str:
    """A server's channels are common to all its databases."""
    return f"effectful:wake:{database}"


class Script(NamedTuple):
    source: str
    sha: str
    fallback: "Script | None" = None  # For a server that takes no writes.


def script(flags: str, body: str) -> Script:
    """With flags declared, a full or read-only server refuses a script before it starts, never half way."""
    source = f"""#!lua{f" flags={flags}" if flags else ""}
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
{body}"""
    return Script(source, hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest())


def reading(body: str, flags: str = "") -> Script:
    """It first poses as a write, so that a demoted primary refuses it instead of answering from old data."""
    return script(f"allow-oom{flags}", body)._replace(fallback=script(f"no-writes{flags}", body))


_LOAD = """
local run, duration, key, holder = ARGV[1], tonumber(ARGV[2]), ARGV[3], ARGV[4]
local stored = redis.call('HMGET', KEYS[1], 'version', 'expires', 'claims')
local version, expires = tonumber(stored[1]) or 0, tonumber(stored[2]) or 0
local claims = cjson.decode(stored[3] or '{}')  -- key: [holder, when it lapses]
local held = claims[key] and claims[key][1] == holder

local function hold()
    claims[key] = {holder, now + duration}
    if expires > now then expires = math.max(expires, now + duration) end
end

local function save()
    redis.call('HSET', KEYS[1], 'version', version, 'expires', expires, 'claims', cjson.encode(claims))
    if expires ~= tonumber(stored[2]) then redis.call('ZADD', KEYS[2], expires, run) end
    return 1
end
"""

READ = reading(
    """
local stored = redis.call('HMGET', KEYS[1], 'version', 'expires')
local reply = {tonumber(stored[1]) or 0, stored[2] and tonumber(stored[2]) <= now and 1 or 0}
for i, key in ipairs(ARGV) do reply[i + 2] = redis.call('HGET', KEYS[1], 'r:' .. key) end
return reply
""",
)

# After the version come what to do about the claim, the number of keys to delete, those, and pairs to set.
WRITING = (
    _LOAD
    + """
if version ~= tonumber(ARGV[5]) or (version > 0 and expires <= now) then return 0 end
if ARGV[6] ~= 'none' and not held then return 0 end
if ARGV[6] == 'release' then claims[key] = nil end
version, expires = version + 1, now + duration
for _, claim in pairs(claims) do expires = math.max(expires, claim[2]) end
local last = 7 + ARGV[7]
for i = 8, last do redis.call('HDEL', KEYS[1], 'r:' .. ARGV[i]) end
for i = last + 1, #ARGV, 2 do redis.call('HSET', KEYS[1], 'r:' .. ARGV[i], ARGV[i + 1]) end
"""
)
WRITE = script("", WRITING + "return save()")

# Claims and deletions go through on a full server, because the sweeper needs them to make room.
CLAIM = script(
    "allow-oom",
    _LOAD
    + """
if version == 0 or version ~= tonumber(ARGV[5]) or (expires <= now) ~= (ARGV[6] == '1') then return 0 end
if claims[key] and claims[key][2] > now then return 0 end
hold()
return save()
""",
)

RENEW = script(
    "allow-oom",
    _LOAD
    + """
if not held then return 0 end
if duration > 0 then hold() else claims[key] = nil end
return save()
""",
)

# The places of the indexes that may hold an expired run: one that cannot be read here counts. On a cluster they
# are in many slots, so they come as arguments.
DUE = reading(
    """
local due = {}
for place, index in ipairs(#KEYS > 0 and KEYS or ARGV) do
    local first = redis.pcall('ZRANGE', index, 0, 0, 'WITHSCORES')
    if first.err or (first[2] and tonumber(first[2]) <= now) then due[#due + 1] = place - 1 end
end
return due
""",
    ",allow-cross-slot-keys",
)

# A scan takes a cursor, which is '0' at the start, and returns the next, which is '0' at the end, with ids.
# This one's is an expiry time, so a batch takes in all the runs that share its last millisecond.
SCAN_EXPIRED = reading(
    f"""
local after = ARGV[1] == '0' and '-inf' or '(' .. ARGV[1]
local last = redis.call('ZRANGE', KEYS[1], after, now, 'BYSCORE', 'LIMIT', {BATCH - 1}, 1, 'WITHSCORES')[2]
return {{last or '0', redis.call('ZRANGE', KEYS[1], after, last or now, 'BYSCORE')}}
""",
)

# Not in order of expiry, which moves while the scan goes on.
SCAN_LIVE = reading(
    f"""
local cursor, found = unpack(redis.call('ZSCAN', KEYS[1], ARGV[1], 'COUNT', {BATCH}))
local runs = {{}}
for i = 1, #found, 2 do
    if tonumber(found[i + 1]) > now then runs[#runs + 1] = found[i] end
end
return {{cursor, runs}}
""",
)
