-- From format 1, which had no shards, so its keys need not be declared.
--
-- It had a hash `slot:W:S` for each slot in the sorted set `slots:W`, which now go into `holds:W`. It also had
-- a hash of bills for each second. Those may be far too many to move, so they are left to expire, and
-- are looked in for as long as the key `upgraded` lives.
local function undeclared(name)
  keys[name] = prefix .. name
  return name
end

local function fingerprint(bid)
  return (redis.sha1hex(bid):sub(1, 2 * ID_BYTES):gsub('..', function(hex) return string.char(tonumber(hex, 16)) end))
end

local function upgrade(bill_memory)
  for _, worker in ipairs(read('ZRANGE', undeclared('expires'), 0, -1)) do
    local holds, slots = undeclared('holds:' .. worker), undeclared('slots:' .. worker)
    for _, slot in ipairs(read('ZRANGE', slots, 0, -1)) do
      local name = undeclared('slot:' .. worker .. ':' .. slot)
      local rows = read('HGETALL', name)
      for i = 1, #rows, 2 do
        if rows[i]:sub(1, 1) == '!' then
          remember(holds, slot .. '#', fingerprint(rows[i]:sub(2)), '0', LOST)
        else
          put(holds, slot .. ' ' .. rows[i], rows[i + 1])
        end
      end
      queue('UNLINK', name)
    end
    queue('UNLINK', slots)
  end
  local rows, bills = read('HGETALL', undeclared('accounts')), 0
  for i = 1, #rows, 2 do
    if not is_copy(rows[i]) then bills = bills + cjson.decode(rows[i + 1]).impressions end
  end
  put('settings', 'bills', bills)
  put(undeclared('upgraded'), 'from', '1')
  queue('EXPIRE', 'upgraded', bill_memory)
end

local function old_bill(second, bid)
  local cost = read('HGET', undeclared('bills:' .. second), bid)
  if cost then return cost, BILLED end
end
