// What runs inside Redis. ARGV[1] is always the installation's prefix for Redis keys.
import { HOUR, MINUTE } from "../../support/time.js";

/** Charges are kept this much longer than their window, for those that a node with a fast clock made on its own. */
const MARGIN = MINUTE;

/** Leaves ARGV[2] as a mark unless there is one. Returns the mark, and the id of this run of Redis. */
export const IDENTIFY = `
redis.call('SET', ARGV[1] .. 'mark', ARGV[2], 'NX')
local info = redis.pcall('INFO', 'server')
return {redis.call('GET', ARGV[1] .. 'mark'), type(info) == 'string' and info:match('run_id:(%x+)') or ''}
`;

export const REUSED = 0;

/**
 * Answers the questions in ARGV[3], unless the mark in ARGV[2] is gone. A key's charges are a sorted set
 * by time, each named by its time and its place within that millisecond, and so are an allowance's.
 */
export const CONSULT = `
if redis.call('GET', ARGV[1] .. 'mark') ~= ARGV[2] then return redis.error_reply('It has been emptied') end
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local function look(charges, span, limit)
  local function leaves(newest) return redis.call('ZRANGE', charges, -newest, -newest, 'WITHSCORES')[2] + span end
  local used = redis.call('ZCOUNT', charges, now - span + 1, '+inf')
  return used, used > 0 and leaves(used) or now, limit == 0 and span or used >= limit and leaves(limit) - now or 0
end

local function charge(charges, span)
  redis.call('ZADD', charges, now, now .. ':' .. redis.call('ZCOUNT', charges, now, now))
  redis.call('ZREMRANGEBYSCORE', charges, '-inf', now - span)
  redis.call('PEXPIRE', charges, span + ${MARGIN})
end

local function answer(key, nonce, keptFor, minuteLimit, hourLimit, charging, allowances)
  if nonce ~= '' and not redis.call('SET', ARGV[1] .. 'nonce:' .. key .. nonce, 1, 'NX', 'PX', keptFor) then
    return ${REUSED}
  end
  local reply, spans = {now, 0}, {}
  local function add(id, span, limit)
    local used, reset, wait = look(ARGV[1] .. 'charges:' .. id, span, limit)
    spans[#spans + 1] = span
    reply[2], reply[2 * #spans + 1], reply[2 * #spans + 2] = math.max(reply[2], wait), used, reset
  end
  if minuteLimit > 0 then
    add(key, ${MINUTE}, minuteLimit)
    add(key, ${HOUR}, hourLimit)
  end
  for _, allowance in ipairs(allowances) do add(allowance.id, ${MINUTE}, allowance.limit) end
  if not charging or reply[2] > 0 then return reply end

  if minuteLimit > 0 then charge(ARGV[1] .. 'charges:' .. key, ${HOUR}) end
  for _, allowance in ipairs(allowances) do charge(ARGV[1] .. 'charges:' .. allowance.id, ${MINUTE}) end
  for index, span in ipairs(spans) do
    if reply[2 * index + 1] == 0 then reply[2 * index + 2] = now + span end
    reply[2 * index + 1] = reply[2 * index + 1] + 1
  end
  return reply
end

local answers = {}
for index, question in ipairs(cjson.decode(ARGV[3])) do answers[index] = answer(unpack(question)) end
return answers
`;

/** Adds the charges in ARGV[2], as [key, time, place], that Redis does not have. */
export const RESTORE = `
for _, charge in ipairs(cjson.decode(ARGV[2])) do
  local charges = ARGV[1] .. 'charges:' .. charge[1]
  if redis.call('ZADD', charges, charge[2], charge[2] .. ':' .. charge[3]) == 1 then
    redis.call('PEXPIRE', charges, ${HOUR + MARGIN})
  end
end
`;
