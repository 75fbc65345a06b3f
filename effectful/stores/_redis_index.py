r"""Due times and labels in Redis.

Each shard has one *index*: a sorted set in which every score is 0, so that its members are in the order of their
bytes. They are `d<queue>\0<microseconds, 16 digits><run>` and `l<label>\0<run>`. A run's hash names its own members,
in the fields `due` and `labels`, and that is the truth. Any other member was left by the `delete` of an earlier
release, and is removed when it is met.

The scripts that search go through several shards in one call, and merge what they find. See `Shards` for how they
are called.
"""

from . import _redis_scripts as scripts
from ._common import BATCH

VERSION = 1
VERSION_KEY = "effectful:schema:index"

_MEMBERS = r"""
local micros = time[1] * 1000000 + time[2]
local function due_member(queue, at, run) return 'd' .. queue .. '\0' .. string.format('%016.0f', at) .. run end
local function label_member(label, run) return 'l' .. label .. '\0' .. run end

local function to_set(list)
    local set = {}
    for _, item in ipairs(list) do set[item] = true end
    return set
end

local function reschedule(hash, index, old, new)
    if old == new then return end
    if new then
        redis.call('ZADD', index, 0, new)
        redis.call('HSET', hash, 'due', new)
    else
        redis.call('HDEL', hash, 'due')
    end
    if old then redis.call('ZREM', index, old) end
end

local function relabel(index, run, old, new)
    local had, has = to_set(cjson.decode(old or '[]')), to_set(cjson.decode(new))
    for label in pairs(has) do
        if not had[label] then redis.call('ZADD', index, 0, label_member(label, run)) end
    end
    for label in pairs(had) do
        if not has[label] then redis.call('ZREM', index, label_member(label, run)) end
    end
end
"""

# The index is the third key. Three arguments come last: the queue, the microseconds or '', and the labels or ''.
WRITE = scripts.script(
    "",
    _MEMBERS
    + "local labels = table.remove(ARGV) local delay = table.remove(ARGV) local queue = table.remove(ARGV)"
    + scripts.WRITING
    + """
local old = redis.call('HMGET', KEYS[1], 'due', 'labels')
reschedule(KEYS[1], KEYS[3], old[1], delay ~= '' and due_member(queue, micros + delay, run))
if labels ~= '' and labels ~= (old[2] or '[]') then
    relabel(KEYS[3], run, old[2], labels)
    redis.call('HSET', KEYS[1], 'labels', labels)
end
return save()
""",
)

DELETE = scripts.script(
    "allow-oom",
    _MEMBERS
    + """
local old = redis.call('HMGET', KEYS[1], 'due', 'labels')
reschedule(KEYS[1], KEYS[3], old[1], false)
relabel(KEYS[3], ARGV[1], old[2], '[]')
redis.call('UNLINK', KEYS[1])
return redis.call('ZREM', KEYS[2], ARGV[1])
""",
)

# A cursor stands on a member of one shard's index, within a range. `merged` yields the cursors in order as it moves
# them on. A shard that cannot be reached is reported, and the others go on.
_MERGING = r"""
local shards, request, failed = cjson.decode(ARGV[1]), cjson.decode(ARGV[2]), {}

local function attempt(shard, work, ...)
    if failed[shard] then return nil end
    local ok, result = pcall(work, ...)
    if ok then return result end
    failed[shard] = type(result) == 'table' and result.err or result
end

local function reply(...)
    local failures = {}
    for shard, reason in pairs(failed) do failures[#failures + 1] = {shard, reason} end
    return {failures, ...}
end

local function key(shard, name) return 'effectful:{' .. shard .. '}:' .. name end

local function cursor_over(shard, prefix, from, to, descending)
    return {shard = shard, index = key(shard, 'index'), prefix = prefix, from = from, to = to, descending = descending}
end

local function advance(cursor)
    local found = cursor.descending
        and redis.call('ZRANGE', cursor.index, cursor.from, cursor.to, 'BYLEX', 'REV', 'LIMIT', 0, 1)
        or redis.call('ZRANGE', cursor.index, cursor.from, cursor.to, 'BYLEX', 'LIMIT', 0, 1)
    if not found[1] then return false end
    cursor.member, cursor.rest, cursor.from = found[1], found[1]:sub(#cursor.prefix + 1), '(' .. found[1]
    return true
end

local function precedes(a, b)  -- By bytes: Lua's own comparison follows the server's locale.
    for i = 1, math.min(#a, #b) do
        local x, y = a:byte(i), b:byte(i)
        if x ~= y then return x < y end
    end
    return #a < #b
end

local function merged(cursors)
    local waiting, current = {}, nil  -- The next to be yielded is the last.
    local function push(cursor)
        if cursor.spent or not attempt(cursor.shard, advance, cursor) then return end
        local low, high = 1, #waiting + 1
        while low < high do
            local middle = math.floor((low + high) / 2)
            if precedes(cursor.rest, waiting[middle].rest) == cursor.descending then high = middle
            else low = middle + 1 end
        end
        table.insert(waiting, low, cursor)
    end
    for _, cursor in ipairs(cursors) do push(cursor) end
    return function()
        if current then push(current) end
        current = table.remove(waiting)
        return current
    end
end
"""

# With `quotas` it claims at most so many in each shard, and without them it only says what it would claim. The reply
# has those two lists, and whether it stopped short, having cleared many runs that have ended.
TAKE = scripts.script(
    "allow-oom,allow-cross-slot-keys",
    _MEMBERS
    + _MERGING
    + rf"""
local prefix, skip, cursors = 'd' .. request.queue .. '\0', to_set(request.skip), {{}}
local last = '(' .. due_member(request.queue, micros + 1, '')
for i, shard in ipairs(shards) do
    cursors[i] = cursor_over(shard, prefix, '[' .. prefix, last, false)
    cursors[i].quota = request.quotas and request.quotas[i]
end
local taken, seen, ended = {{}}, {{}}, 0

local function visit(cursor)
    local run = cursor.rest:sub(17)
    local hash = key(cursor.shard, 'run:' .. run)
    local version, expires, held, due = unpack(redis.call('HMGET', hash, 'version', 'expires', 'claims', 'due'))
    if due ~= cursor.member or tonumber(expires) <= now then
        ended = ended + 1
        return redis.call('ZREM', cursor.index, cursor.member)
    end
    local claims = cjson.decode(held)
    local previous = claims[request.key]
    if skip[run] or (previous and previous[2] > now) then return end
    if not cursor.quota then
        seen[#seen + 1] = {{cursor.rest, cursor.shard}}
        return
    end
    local lapses = now + request.milliseconds
    claims[request.key] = {{request.holder, lapses}}
    if lapses > tonumber(expires) then
        redis.call('ZADD', key(cursor.shard, 'expiry'), lapses, run)
        expires = lapses
    end
    redis.call('HSET', hash, 'claims', cjson.encode(claims), 'expires', expires)
    local records = {{}}
    for i, name in ipairs(request.keys) do records[i] = redis.call('HGET', hash, 'r:' .. name) end
    local abandoned = previous and previous[1] ~= request.holder
    taken[#taken + 1] = {{cursor.rest, run, tonumber(version), abandoned and 1 or 0, records}}
    cursor.quota = cursor.quota - 1
    cursor.spent = cursor.quota == 0
end

for cursor in merged(cursors) do
    attempt(cursor.shard, visit, cursor)
    if #taken + #seen == request.limit or ended == {4 * BATCH} then break end
end
return reply(taken, seen, ended == {4 * BATCH} and 1 or 0)
""",
)

# Calls `visit` for the `limit` greatest runs below `before` that have any of `labels`. Returns them.
_LABELLED = r"""
local function each_labelled(visit)
    local cursors, runs = {}, {}
    for _, label in ipairs(request.labels) do
        local prefix = label_member(label, '')
        for _, shard in ipairs(shards) do
            cursors[#cursors + 1] = cursor_over(shard, prefix, '(' .. prefix .. request.before, '[' .. prefix, true)
        end
    end
    local function check(cursor)
        local hash = key(cursor.shard, 'run:' .. cursor.rest)
        if to_set(cjson.decode(redis.call('HGET', hash, 'labels') or '[]'))[cursor.prefix:sub(2, -2)] then
            visit(cursor, hash)
            runs[#runs + 1] = cursor.rest
        else
            redis.pcall('ZREM', cursor.index, cursor.member)  -- The server may be taking no writes.
        end
    end
    for cursor in merged(cursors) do
        if cursor.rest ~= runs[#runs] then attempt(cursor.shard, check, cursor) end
        if #runs == request.limit then break end
    end
    return runs
end
"""

FIND = scripts.reading(
    _MEMBERS + _MERGING + _LABELLED + "return reply(each_labelled(function() end))", ",allow-cross-slot-keys"
)

# One batch. The reply has how many were woken, and where to go on if there may be more.
WAKE = scripts.script(
    "allow-cross-slot-keys",
    _MEMBERS
    + _MERGING
    + _LABELLED
    + r"""
local woken = 0
local runs = each_labelled(function(cursor, hash)
    local version, expires, due = unpack(redis.call('HMGET', hash, 'version', 'expires', 'due'))
    if tonumber(expires) <= now then return end
    local at = math.min(micros, due and tonumber(due:sub(-#cursor.rest - 16, -#cursor.rest - 1)) or micros)
    reschedule(hash, cursor.index, due, due_member(request.queue, at, cursor.rest))
    redis.call('HSET', hash, 'version', version + 1)
    woken = woken + 1
end)
return reply(woken, #runs == request.limit and runs[#runs])
""",
)
