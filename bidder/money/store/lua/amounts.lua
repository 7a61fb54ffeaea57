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

local function greatest(a, b)
  return least(a, b) == a and b or a
end
