-- The rules of the books, as in ledger.py.
--
-- A shard's keys, after its prefix:
--   settings             hash: format, currency, shards, version, and the fields of a Standing (marks.py)
--   accounts             hash: account -> its totals, as JSON
--   changes              sorted set: account, by the version that last changed it
--   alive, expires       sorted sets: worker, by time
--   worker:W             hash: serial, swept, grants, placed
--   leases:W             hash: account -> "granted released"
--   holds:W              hash: "SLOT account" -> holds released; and under "SLOT#", the records of lost bids
--   outcomes:WINDOW      hash: the records of the bids won in one stretch of time. It has a time to live.
--   notes                hash, in the first shard: what nodes tell each other
local BILLED, GUESSED, WON, HELD, LOST = '.', '?', 'w', 'h', 'l'

local accounts, leases = {}, {}
-- Whether this call has booked or granted money, and how many bills it has added.
local entered, new_bills = false, 0

local function totals_of(key)
  local row = accounts[key]
  if not row then
    local text = get('accounts', key)
    row = text and cjson.decode(text) or {impressions = 0, days = {}, plan = ''}
    row.spent, row.out, row.released = amount(row.spent), amount(row.out), amount(row.released)
    accounts[key] = row
  end
  return row
end

local function is_copy(account)
  return account:find('/', 1, true)
end

local function books_of(account)
  local slash = is_copy(account)
  return {totals_of(account), slash and totals_of(account:sub(1, slash - 1))}
end

local function count(account, what, number)
  for _, totals in ipairs(books_of(account)) do totals[what] = (totals[what] or 0) + number end
end

local function parsed_lease(text)
  local granted, released = (text or '0 0'):match('(%d+) (%d+)')
  return {granted = amount(granted), released = amount(released)}
end

local function lease_of(worker, account)
  local own = table_at(leases, worker)
  own[account] = own[account] or parsed_lease(get('leases:' .. worker, account))
  return own[account]
end

-- Gives the changed accounts: each one's key, then its text.
local function save()
  local saved, version = {}, string.format('%d', (tonumber(get('settings', 'version')) or 0) + 1)
  for key, row in pairs(accounts) do
    row.spent, row.out, row.released = written(row.spent), written(row.out), written(row.released)
    local text = cjson.encode(row)
    put('accounts', key, text)
    queue('ZADD', 'changes', version, key)
    saved[#saved + 1], saved[#saved + 2] = key, text
  end
  if #saved > 0 then put('settings', 'version', version) end
  for worker, own in pairs(leases) do
    for account, lease in pairs(own) do
      put('leases:' .. worker, account, written(lease.granted) .. ' ' .. written(lease.released))
    end
  end
  return saved
end

local function grant(worker, account, change, sum)
  local lease = lease_of(worker, account)
  lease.granted = change(lease.granted, sum)
  for _, totals in ipairs(books_of(account)) do totals.out = change(totals.out, sum) end
end

local function release(worker, account, sum, moving)
  local lease = lease_of(worker, account)
  -- A store restored from an older copy gets notices for money that it never granted.
  sum = positive(least(sum, minus(lease.granted, lease.released)))
  lease.released = plus(lease.released, sum)
  for _, totals in ipairs(books_of(account)) do
    totals.out = minus(totals.out, sum)
    if not moving then totals.released = plus(totals.released, sum) end
  end
end

local function reap(worker)
  local rows = read('HGETALL', 'leases:' .. worker)
  for i = 1, #rows, 2 do
    local lease = parsed_lease(rows[i + 1])
    for _, totals in ipairs(books_of(rows[i])) do
      totals.out = minus(totals.out, minus(lease.granted, lease.released))
    end
  end
  for _, kind in ipairs({'worker:', 'leases:', 'holds:'}) do queue('UNLINK', kind .. worker) end
  queue('ZREM', 'alive', worker)
  queue('ZREM', 'expires', worker)
end

local function room(limit, day)
  local totals = totals_of(limit[1])
  local left = minus(amount(limit[2]), totals.spent)
  if limit[3] then left = least(left, minus(amount(limit[3]), amount(totals.days[day]))) end
  return minus(left, totals.out)
end

local function sweep(worker, lapses)
  local holds = 'holds:' .. worker
  for _, lapse in ipairs(lapses) do
    local slot, account, placed = unpack(lapse)
    local settled = get(holds, slot .. ' ' .. account)
    release(worker, account, minus(amount(placed), amount(settled)))
    if settled then
      put(holds, slot .. ' ' .. account, false)
      forget_all(holds, slot .. '#')
    end
  end
end

local function carry_out(renewal, now)
  local worker, grants = renewal.worker, {}
  -- Only the lengths of time are the worker's. They count from now on this clock.
  queue('ZADD', 'alive', now + (renewal.alive - renewal.now), worker)
  queue('ZADD', 'expires', now + (renewal.expires - renewal.now), worker)
  sweep(worker, renewal.lapses)
  for account, sum in pairs(renewal.returns) do grant(worker, account, minus, amount(sum)) end
  for account, plan in pairs(renewal.plans) do totals_of(account).plan = plan end
  for account, bids in pairs(renewal.bids) do count(account, 'bids', bids) end
  for _, ask in ipairs(renewal.asks) do
    local sum = get('settings', 'went_back') and ZERO or amount(ask[2])
    for _, limit in ipairs(ask[3]) do sum = positive(least(sum, room(limit, renewal.day))) end
    grant(worker, ask[1], plus, sum)
    grants[ask[1]] = written(sum)
    entered = entered or grants[ask[1]] ~= '0'
  end
  local row = 'worker:' .. worker
  put(row, 'serial', renewal.serial)
  put(row, 'swept', renewal.swept)
  put(row, 'grants', cjson.encode(grants))
  if renewal.placed then put(row, 'placed', renewal.placed) end
end

local function spend(account, cost, day, days_kept)
  for _, totals in ipairs(books_of(account)) do
    totals.spent = positive(plus(totals.spent, cost))
    if not totals.days[day] then
      for old in pairs(totals.days) do
        if tonumber(old) <= tonumber(day) - days_kept then totals.days[old] = nil end
      end
    end
    totals.days[day] = written(positive(plus(amount(totals.days[day]), cost)))
  end
  entered = true
end

-- Whether the bid still had its hold in its worker's slot. One that is not billed is recorded there.
local function leave_slot(notice, moving)
  local holds, slot = 'holds:' .. notice.worker, notice.slot
  local swept = get('worker:' .. notice.worker, 'swept')
  if not swept or tonumber(slot) <= tonumber(swept) or recall(holds, slot .. '#', notice.id) then return false end
  local field, reserved = slot .. ' ' .. notice.account, amount(notice.reserved)
  put(holds, field, written(plus(amount(get(holds, field)), reserved)))
  release(notice.worker, notice.account, reserved, moving)
  if notice.kind ~= 'bill' then remember(holds, slot .. '#', notice.id, '0', LOST) end
  return true
end

local function end_hold(notice, state)
  if state ~= HELD then return leave_slot(notice) end
  if not (notice.holder and get('worker:' .. notice.holder, 'swept')) then return false end
  release(notice.holder, notice.account, amount(notice.reserved))
  return true
end

local function hold_won(notice, now)
  if not notice.holder or notice.held_until <= now then return false end
  if recall('holds:' .. notice.worker, notice.slot .. '#', notice.id) then return false end
  leave_slot(notice, true)
  if not get('worker:' .. notice.holder, 'swept') then
    put('worker:' .. notice.holder, 'swept', '0')
    queue('ZADD', 'expires', notice.held_until, notice.holder)
  end
  grant(notice.holder, notice.account, plus, amount(notice.reserved))
  return true
end

-- Gives 1 if the notice changed the books. If not, a bill gets the cost that stands, and the others 0.
local function settle(notice, booked, state, days_kept, now)
  local outcomes, id, account = 'outcomes:' .. notice.window, notice.id, notice.account
  if notice.kind == 'click' then
    if state then return 0 end
    count(account, 'clicks', 1)
    remember(outcomes, '', id, '0', WON)
  elseif state == BILLED or state == GUESSED then
    if notice.kind ~= 'bill' then return 0 end
    if state == BILLED or notice.guessed then return booked end
    spend(account, minus(amount(notice.cost), amount(booked)), notice.day, days_kept)
    remember(outcomes, '', id, notice.cost, BILLED)
  elseif notice.kind == 'loss' then
    if state == HELD then remember(outcomes, '', id, '0', WON) end
    return end_hold(notice, state) and 1 or 0
  elseif notice.kind == 'win' then
    if state then return 0 end
    count(account, 'wins', 1)
    remember(outcomes, '', id, '0', hold_won(notice, now) and HELD or WON)
  else
    end_hold(notice, state)
    if not state then count(account, 'wins', 1) end
    count(account, 'impressions', 1)
    new_bills = new_bills + 1
    spend(account, amount(notice.cost), notice.day, days_kept)
    remember(outcomes, '', id, notice.cost, notice.guessed and GUESSED or BILLED)
  end
  return 1
end

local function restore(account, least_totals)
  local totals = totals_of(account)
  totals.spent = greatest(totals.spent, amount(least_totals.spent))
  local missing = math.max(0, least_totals.impressions - totals.impressions)
  totals.impressions = totals.impressions + missing
  if not is_copy(account) then new_bills = new_bills + missing end
  for day, spent in pairs(least_totals.days) do
    totals.days[day] = written(greatest(amount(totals.days[day]), amount(spent)))
  end
  entered = true
end
