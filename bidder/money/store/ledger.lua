-- The rules of the books, as in ledger.py. ARGV holds the format version, a call's name and its JSON.
--
-- Keys, after the prefix:
--   settings             hash: format, currency, version
--   accounts             hash: account -> its totals, as JSON
--   changes              sorted set: account, by the version that last changed it
--   alive, expires       sorted sets: worker, by time
--   worker:W             hash: serial, swept, grants, placed
--   leases:W             hash: account -> "granted released"
--   slots:W              sorted set: the worker's slots that have had a notice
--   slot:W:S             hash: account -> holds released; "!" and a bid's id -> lost
--   bills:SECOND         hash: a bid's id -> cost. The only keys with a time to live.
local PREFIX = 'bidlift:money:'

local function call(command, key, ...)
  return redis.call(command, PREFIX .. key, ...)
end

-- Lua's numbers are exact only to 2^53, so an amount travels as text and is worked on as {high, low}.
local BASE, DIGITS = 1e15, 15
local ZERO = {0, 0}

local function amount(text)
  if not text then return ZERO end
  if #text <= DIGITS then return {0, tonumber(text)} end
  return {tonumber(text:sub(1, -DIGITS - 1)), tonumber(text:sub(-DIGITS))}
end

local function written(a)
  if a[1] == 0 then return string.format('%.0f', a[2]) end
  return string.format('%.0f%015.0f', a[1], a[2])
end

local function plus(a, b)
  local low = a[2] + b[2]
  if low >= BASE then return {a[1] + b[1] + 1, low - BASE} end
  return {a[1] + b[1], low}
end

local function minus(a, b)
  local low = a[2] - b[2]
  if low < 0 then return {a[1] - b[1] - 1, low + BASE} end
  return {a[1] - b[1], low}
end

local function least(a, b)
  if a[1] < b[1] or (a[1] == b[1] and a[2] < b[2]) then return a end
  return b
end

local function positive(a)
  return a[1] < 0 and ZERO or a
end

-- Rows are read once, changed in memory, and written by save().
local accounts, leases = {}, {}

local function totals_of(key)
  if not accounts[key] then
    local text = call('HGET', 'accounts', key)
    local row = text and cjson.decode(text) or {impressions = 0, days = {}, plan = ''}
    row.spent, row.out, row.released = amount(row.spent), amount(row.out), amount(row.released)
    for day, spent in pairs(row.days) do row.days[day] = amount(spent) end
    accounts[key] = row
  end
  return accounts[key]
end

local function books_of(account)
  local slash = account:find('/', 1, true)
  return {totals_of(account), slash and totals_of(account:sub(1, slash - 1))}
end

local function parsed_lease(text)
  local granted, released = (text or '0 0'):match('(%d+) (%d+)')
  return {granted = amount(granted), released = amount(released)}
end

local function lease_of(worker, account)
  leases[worker] = leases[worker] or {}
  local own = leases[worker]
  own[account] = own[account] or parsed_lease(call('HGET', 'leases:' .. worker, account))
  return own[account]
end

local function save()
  local version = next(accounts) and call('HINCRBY', 'settings', 'version', 1)
  local saved = {}
  for key, row in pairs(accounts) do
    row.spent, row.out, row.released = written(row.spent), written(row.out), written(row.released)
    for day, spent in pairs(row.days) do row.days[day] = written(spent) end
    local text = cjson.encode(row)
    call('HSET', 'accounts', key, text)
    call('ZADD', 'changes', version, key)
    saved[#saved + 1], saved[#saved + 2] = key, text
  end
  for worker, own in pairs(leases) do
    for account, lease in pairs(own) do
      call('HSET', 'leases:' .. worker, account, written(lease.granted) .. ' ' .. written(lease.released))
    end
  end
  return saved
end

local function grant(worker, account, change, sum)
  local lease = lease_of(worker, account)
  lease.granted = change(lease.granted, sum)
  for _, totals in ipairs(books_of(account)) do totals.out = change(totals.out, sum) end
end

local function release(worker, account, sum)
  local lease = lease_of(worker, account)
  -- A store restored from an older copy gets notices for money that it never granted.
  sum = positive(least(sum, minus(lease.granted, lease.released)))
  lease.released = plus(lease.released, sum)
  for _, totals in ipairs(books_of(account)) do
    totals.out, totals.released = minus(totals.out, sum), plus(totals.released, sum)
  end
end

local function forget_slots(worker, last)
  for _, slot in ipairs(call('ZRANGEBYSCORE', 'slots:' .. worker, '-inf', last)) do
    call('UNLINK', 'slot:' .. worker .. ':' .. slot)
  end
  call('ZREMRANGEBYSCORE', 'slots:' .. worker, '-inf', last)
end

local function reap(worker)
  local rows = call('HGETALL', 'leases:' .. worker)
  for i = 1, #rows, 2 do
    local lease = parsed_lease(rows[i + 1])
    for _, totals in ipairs(books_of(rows[i])) do
      totals.out = minus(totals.out, minus(lease.granted, lease.released))
    end
  end
  forget_slots(worker, '+inf')
  call('UNLINK', 'leases:' .. worker)
  call('UNLINK', 'worker:' .. worker)
  call('ZREM', 'alive', worker)
  call('ZREM', 'expires', worker)
end

local function room(limit, day)
  local totals = totals_of(limit[1])
  local left = minus(amount(limit[2]), totals.spent)
  if limit[3] then left = least(left, minus(amount(limit[3]), totals.days[day] or ZERO)) end
  return minus(left, totals.out)
end

local function carry_out(renewal)
  local worker, grants = renewal.worker, {}
  call('ZADD', 'alive', renewal.alive, worker)
  call('ZADD', 'expires', renewal.expires, worker)
  if renewal.reap > 0 then
    for _, other in ipairs(call('ZRANGEBYSCORE', 'expires', '-inf', renewal.now, 'LIMIT', 0, renewal.reap)) do
      if other ~= worker then reap(other) end
    end
  end
  for _, lapse in ipairs(renewal.lapses) do
    local settled = call('HGET', 'slot:' .. worker .. ':' .. lapse[1], lapse[2])
    release(worker, lapse[2], minus(amount(lapse[3]), amount(settled)))
  end
  if #renewal.lapses > 0 then forget_slots(worker, renewal.swept) end
  for account, sum in pairs(renewal.returns) do grant(worker, account, minus, amount(sum)) end
  for account, plan in pairs(renewal.plans) do totals_of(account).plan = plan end
  for _, ask in ipairs(renewal.asks) do
    local sum = amount(ask[2])
    for _, limit in ipairs(ask[3]) do sum = positive(least(sum, room(limit, renewal.day))) end
    grant(worker, ask[1], plus, sum)
    grants[ask[1]] = written(sum)
  end
  grants = cjson.encode(grants)
  call('HSET', 'worker:' .. worker, 'serial', renewal.serial, 'swept', renewal.swept, 'grants', grants)
  if renewal.placed then call('HSET', 'worker:' .. worker, 'placed', renewal.placed) end
  return grants
end

local function changed_since(version)
  local keys, rows = call('ZRANGEBYSCORE', 'changes', '(' .. version, '+inf'), {}
  for first = 1, #keys, 1000 do
    for i, text in ipairs(call('HMGET', 'accounts', unpack(keys, first, math.min(first + 999, #keys)))) do
      rows[#rows + 1], rows[#rows + 2] = keys[first + i - 1], text
    end
  end
  return rows
end

local function renew(renewal)
  local known = call('HMGET', 'worker:' .. renewal.worker, 'serial', 'grants')
  local serial, grants = tonumber(known[1]) or 0, known[2]
  if renewal.serial == serial + 1 then
    grants = carry_out(renewal)
  elseif renewal.serial ~= serial then
    return false
  end
  local rows = save()
  if renewal.since then rows = changed_since(renewal.since) end
  local workers = call('ZCOUNT', 'alive', '(' .. renewal.now, '+inf')
  return {grants, rows, call('HGET', 'settings', 'version') or '0', workers}
end

local function spend(totals, cost, day, days_kept)
  totals.spent, totals.impressions = plus(totals.spent, cost), totals.impressions + 1
  if not totals.days[day] then
    for old in pairs(totals.days) do
      if tonumber(old) <= tonumber(day) - days_kept then totals.days[old] = nil end
    end
  end
  totals.days[day] = plus(totals.days[day] or ZERO, cost)
end

-- A group's notices share a worker, a slot, an account and a day, so their amounts are summed first.
-- Each gets 1 if it changed the books, and if not, the cost first booked or 0.
local function settle_group(group, days_kept, results)
  local worker, slot, account, day = group.worker, group.slot, group.account, group.day
  local swept = call('HGET', 'worker:' .. worker, 'swept')
  local open = swept and tonumber(slot) > tonumber(swept)
  local slot_key, released = 'slot:' .. worker .. ':' .. slot, nil
  for _, notice in ipairs(group.notices) do
    local bills, bid, reserved, cost = 'bills:' .. notice[1], notice[2], notice[3], notice[4]
    local result, holding
    if not cost then
      holding = open and call('HEXISTS', bills, bid) == 0 and call('HSETNX', slot_key, '!' .. bid, 1) == 1
      result = holding and 1 or 0
    elseif call('HSETNX', bills, bid, cost) == 1 then
      holding, result = open and call('HEXISTS', slot_key, '!' .. bid) == 0, 1
      for _, totals in ipairs(books_of(account)) do spend(totals, amount(cost), day, days_kept) end
    else
      result = call('HGET', bills, bid)
    end
    if holding then released = plus(released or ZERO, amount(reserved)) end
    results[#results + 1] = result
  end
  if released then
    local before = call('HGET', slot_key, account)
    call('HSET', slot_key, account, written(plus(amount(before), released)))
    if not before then call('ZADD', 'slots:' .. worker, slot, slot) end
    release(worker, account, released)
  end
end

local function settle(batch)
  local results = {}
  for _, group in ipairs(batch.groups) do settle_group(group, batch.days_kept, results) end
  for second, seconds_left in pairs(batch.lifetimes) do call('EXPIRE', 'bills:' .. second, seconds_left) end
  save()
  return results
end

local format = call('HGET', 'settings', 'format')
if not format then
  call('HSET', 'settings', 'format', ARGV[1])
elseif format ~= ARGV[1] then
  return redis.error_reply('the money store now has format ' .. format .. ', so upgrade bidlift')
end
return ({renew = renew, settle = settle})[ARGV[2]](cjson.decode(ARGV[3]))
