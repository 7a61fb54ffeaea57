-- Redis does not undo a script that fails. So a call only reads, and changes rows in memory, until commit().
--
-- KEYS starts with a shard's `settings` and its `nothing`, a key that never exists. Here a key goes by its
-- name after the shard's prefix, and one that the caller did not declare cannot be reached.
local prefix = KEYS[1]:sub(1, -#'settings' - 1)
local keys = {}
for _, key in ipairs(KEYS) do keys[key:sub(#prefix + 1)] = key end

-- unpack() takes at most 8,000 values. The number is even, so that pairs stay together.
local AT_ONCE = 2000
local known, changed, queued = {}, {}, {}

local function read(command, name, ...)
  return redis.call(command, keys[name], ...)
end

local function table_at(tables, name)
  local found = tables[name]
  if not found then
    found = {}
    tables[name] = found
  end
  return found
end

-- A hash's field, or false.
local function get(name, field)
  local fields = known[name] or table_at(known, name)
  if fields[field] == nil then fields[field] = redis.call('HGET', keys[name], field) end
  return fields[field]
end

local function prefetch(name, fields)
  local found = table_at(known, name)
  for i, value in ipairs(read('HMGET', name, unpack(fields))) do found[fields[i]] = value end
end

-- False deletes the field.
local function put(name, field, value)
  table_at(known, name)[field] = value
  table_at(changed, name)[field] = value
end

-- The writes in the order that they are made, each with the arguments of a trial that changes nothing.
local WRITES = {{'HSET'}, {'HDEL', ''}, {'ZADD', 'XX', '0', ''}, {'ZREM', ''}, {'EXPIRE', '1'}, {'UNLINK'}}

local function queue(command, name, first, second)
  local arguments = table_at(table_at(queued, command), assert(keys[name], name))
  arguments[#arguments + 1] = first
  arguments[#arguments + 1] = second
end

local function commit(format)
  for name, fields in pairs(changed) do
    for field, value in pairs(fields) do queue(value and 'HSET' or 'HDEL', name, field, value or nil) end
  end
  -- A full or read-only Redis refuses only a script's first write. This one also gives WAIT something to
  -- wait for when the call is a repeat.
  redis.call('HSET', KEYS[1], 'format', format)
  for i = 2, #WRITES do
    if queued[WRITES[i][1]] then redis.call(WRITES[i][1], KEYS[2], unpack(WRITES[i], 2)) end
  end
  for _, write in ipairs(WRITES) do
    for key, arguments in pairs(queued[write[1]] or {}) do
      for first = 1, math.max(#arguments, 1), AT_ONCE do
        redis.call(write[1], key, unpack(arguments, first, math.min(first + AT_ONCE - 1, #arguments)))
      end
    end
  end
end

-- The commands that an ACL keeps from this user.
local function forbidden_commands()
  local trials = {{'HGET', ''}, {'HMGET', ''}, {'HGETALL'}, {'ZCOUNT', '0', '0'}, {'ZRANGEBYSCORE', '0', '0'},
    {'ZRANGE', '0', '0'}, {'TTL'}, unpack(WRITES, 2)}
  local forbidden = {}
  local function try(command, ...)
    local reply = redis.pcall(command, ...)
    local problem = type(reply) == 'table' and reply.err or ''
    if problem:find("can't run") or problem:find('permission') then forbidden[#forbidden + 1] = command end
  end
  try('TIME')
  for _, trial in ipairs(trials) do try(trial[1], KEYS[2], unpack(trial, 2)) end
  return forbidden
end
