-- The script's entry. ARGV holds the format version, a call's name, its JSON, and the fingerprints of its bids.
local FORMAT, name, request = ARGV[1], ARGV[2], cjson.decode(ARGV[3])
local calls, now = {}, request.simulated_time

local function setting(field)
  return tonumber(get('settings', field)) or 0
end

-- As Standing.check in marks.py.
local function check(witness, accepted, entries, own, bills)
  if accepted >= setting('accepted') and (entries > setting('entries') or own > setting('by ' .. witness)) then
    put('settings', 'went_back', '1')
    if bills > setting('bills') then put('settings', 'expected', math.max(setting('expected'), bills)) end
  end
end

-- Both clocks must agree that a worker has expired, so that neither can end a live one's leases.
local function expired(...)
  return read('ZRANGEBYSCORE', 'expires', '-inf', math.min(now, request.now), ...)
end

local function changed_since(version)
  local names, rows = read('ZRANGEBYSCORE', 'changes', '(' .. version, '+inf'), {}
  for first = 1, #names, AT_ONCE do
    local last = math.min(first + AT_ONCE - 1, #names)
    for i, text in ipairs(read('HMGET', 'accounts', unpack(names, first, last))) do
      rows[#rows + 1], rows[#rows + 2] = names[first + i - 1], text
    end
  end
  return rows
end

-- A call gives its result, or a function that reads it once the changes are written.
function calls.open()
  if get('settings', 'format') == '1' then upgrade(request.bill_memory) end
  return function() return read('TTL', 'upgraded') end
end

function calls.renew()
  local row = 'worker:' .. request.worker
  local serial = tonumber(get(row, 'serial')) or 0
  if request.serial == serial + 1 then
    carry_out(request, now)
  elseif request.serial ~= serial then
    return false
  end
  return function(saved)
    return {
      get(row, 'grants'),
      request.since and changed_since(request.since) or saved,
      setting('version'),
      read('ZCOUNT', 'alive', string.format('(%.6f', now), '+inf'),
      request.reap > 0 and expired('LIMIT', 0, request.reap) or {},
    }
  end
end

-- A call of its own, since only the answer to a renewal tells the caller which keys to declare.
function calls.reap()
  for _, worker in ipairs(expired()) do
    if keys['worker:' .. worker] then reap(worker) end
  end
  return 1
end

function calls.settle()
  local results, new = {}, {}
  for window in pairs(request.forget_at) do new[window] = record_count('outcomes:' .. window, '') == 0 end
  for i, notice in ipairs(request.notices) do
    notice.id = ARGV[4]:sub((i - 1) * ID_BYTES + 1, i * ID_BYTES)
    local booked, state = recall('outcomes:' .. notice.window, '', notice.id)
    if not state and notice.old then booked, state = old_bill(unpack(notice.old)) end
    results[i] = settle(notice, booked, state, request.days_kept, now)
  end
  if get('settings', 'went_back') and request.by_notice then
    put('settings', 'later', setting('later') + new_bills)
  end
  for window, time in pairs(request.forget_at) do
    if new[window] and changed['outcomes:' .. window] then
      queue('EXPIRE', 'outcomes:' .. window, math.ceil(math.max(time - now, request.least_memory)))
    end
  end
  return results
end

function calls.restore()
  for account, totals in pairs(request.totals) do restore(account, totals) end
  return 1
end

function calls.accept()
  put('settings', 'accepted', math.max(math.floor(now * 1000), setting('accepted') + 1))
  put('settings', 'went_back', false)
  put('settings', 'expected', false)
  put('settings', 'later', false)
  return 1
end

function calls.note()
  for field, text in pairs(request.notes) do put('notes', field, text) end
  return 1
end

if name == 'open' then
  local forbidden = forbidden_commands()
  if #forbidden > 0 then
    return redis.error_reply('NOPERM this user has no permission to run ' .. table.concat(forbidden, ', '))
  end
end
if not now then
  local time = redis.call('TIME')
  now = time[1] + time[2] / 1e6
end
local own = 'by ' .. request.witness
prefetch('settings', {'format', 'currency', 'shards', 'version', 'accepted', 'entries', 'bills', 'went_back', own})
local format = get('settings', 'format') or FORMAT
if format ~= FORMAT and not (format == '1' and name == 'open') then
  return redis.error_reply('FORMAT the money store now has format ' .. format)
end
for _, field in ipairs({'currency', 'shards'}) do
  local value = get('settings', field)
  if not value then
    put('settings', field, request[field])
  elseif value ~= request[field] then
    return redis.error_reply('FORMAT the money store now has ' .. field .. ' ' .. value)
  end
end
for _, mark in ipairs(request.marks) do check(unpack(mark)) end

local result = calls[name]()
if entered then
  put('settings', 'entries', setting('entries') + 1)
  put('settings', own, setting('entries'))
  put('settings', 'bills', setting('bills') + new_bills)
end
local saved = save()
commit(FORMAT)
if type(result) == 'function' then result = result(saved) end
local mark = {setting('accepted'), setting('entries'), setting(own), setting('bills')}
return {result, now * 1e6, setting('went_back'), mark}
