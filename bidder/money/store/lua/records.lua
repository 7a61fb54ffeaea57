-- Sets of bids, packed: a field for each bid would cost Redis 90 bytes.
--
-- A record is the 10 bytes of a bid's fingerprint, an amount in decimal, and one character for its state.
-- Records lie end to end in pages, which are fields of one hash, beside a count. Pages are added by linear
-- hashing, so they stay short however many bids come. A label lets several sets share a hash.
local ID_BYTES, RECORDS_A_PAGE = 10, 16
local RECORD = '(' .. string.rep('.', ID_BYTES) .. ')(%d+%D)'

local function record_count(name, label)
  return tonumber(get(name, label .. 'n')) or 0
end

local function page_count(records)
  return math.floor(records / RECORDS_A_PAGE) + 1
end

-- The power of two at or below a number.
local function round_of(pages)
  local _, exponent = math.frexp(pages)
  return 2 ^ (exponent - 1)
end

local function page_of(id, pages)
  local a, b, c, d = id:byte(1, 4)
  local round = round_of(pages)
  local page = (((a * 256 + b) * 256 + c) * 256 + d) % (2 * round)
  return page < pages and page or page - round
end

local function add_page(name, label, pages)
  local source, kept, moved = label .. (pages - round_of(pages)), {}, {}
  for id, rest in (get(name, source) or ''):gmatch(RECORD) do
    local records = page_of(id, pages + 1) == pages and moved or kept
    records[#records + 1] = id .. rest
  end
  put(name, source, table.concat(kept))
  put(name, label .. pages, table.concat(moved))
end

-- The bid's page and its text, and where in it the bid's record starts, if it has one.
local function locate(name, label, id)
  local field = label .. page_of(id, page_count(record_count(name, label)))
  local page = get(name, field) or ''
  return field, page, page:find(id, 1, true)
end

-- The bid's amount, as text, and its state; or nothing.
local function recall(name, label, id)
  local _, page, start = locate(name, label, id)
  if start then return page:match('(%d+)(%D)', start + ID_BYTES) end
end

local function remember(name, label, id, text, state)
  local field, page, start = locate(name, label, id)
  if start then
    local last = page:find('%D', start + ID_BYTES)
    put(name, field, page:sub(1, start - 1) .. id .. text .. state .. page:sub(last + 1))
    return
  end
  local count = record_count(name, label) + 1
  put(name, field, page .. id .. text .. state)
  put(name, label .. 'n', count)
  if count % RECORDS_A_PAGE == 0 then add_page(name, label, page_count(count) - 1) end
end

local function forget_all(name, label)
  local count = record_count(name, label)
  if count == 0 then return end
  for page = 0, page_count(count) - 1 do put(name, label .. page, false) end
  put(name, label .. 'n', false)
end
