// What runs inside Redis. ARGV[1] is always the installation's prefix for Redis keys.
import { HOUR, MINUTE } from "../../support/time.js";

/** Longer than the hour, for charges that a node with a fast clock made on its own. */
const KEPT_FOR = HOUR + MINUTE;

/** Leaves ARGV[2] as a mark unless there is one. Returns the mark, and the id of this run of Redis. */
export const IDENTIFY = `
redis.call('SET', ARGV[1] .. 'mark', ARGV[2], 'NX')
local info = redis.pcall('INFO', 'server')
return {redis.call('GET', ARGV[1] .. 'mark'), type(info) == 'string' and info:match('run_id:(%x+)') or ''}
`;

export const REUSED = 0;

/**
 * Answers the questions in ARGV[3], unless the mark in ARGV[2] is gone. A key's charges are a sorted set
 * by time, each named by its time and its place within that millisecond.
 */
export const CONSULT = `
if redis.call('GET', ARGV[1] .. 'mark') ~= ARGV[2] then return redis.error_reply('It has been emptied') end
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local function look(charges, span, limit)
  local function leaves(newest) return redis.call('ZRANGE', charges, -newest, -newest, 'WITHSCORES')[2] + span end
  local used = redis.call('ZCOUNT', charges, now - span + 1, '+inf')
  return used, used > 0 and leaves(used) or now, used >= limit and leaves(limit) - now or 0
end

local function answer(key, nonce, keptFor, minuteLimit, hourLimit, charging)
  if nonce ~= '' and not redis.call('SET', ARGV[1] .. 'nonce:' .. key .. nonce, 1, 'NX', 'PX', keptFor) then
    return ${REUSED}
  end
  if minuteLimit == 0 then return 1 end
  local charges = ARGV[1] .. 'charges:' .. key
  local minuteUsed, minuteReset, minuteWait = look(charges, ${MINUTE}, minuteLimit)
  local hourUsed, hourReset, hourWait = look(charges, ${HOUR}, hourLimit)
  local wait = math.max(minuteWait, hourWait)
  if not charging or wait > 0 then return {now, wait, minuteUsed, minuteReset, hourUsed, hourReset} end

  redis.call('ZADD', charges, now, now .. ':' .. redis.call('ZCOUNT', charges, now, now))
  redis.call('ZREMRANGEBYSCORE', charges, '-inf', now - ${HOUR})
  redis.call('PEXPIRE', charges, ${KEPT_FOR})
  if minuteUsed == 0 then minuteReset = now + ${MINUTE} end
  if hourUsed == 0 then hourReset = now + ${HOUR} end
  return {now, 0, minuteUsed + 1, minuteReset, hourUsed + 1, hourReset}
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
    redis.call('PEXPIRE', charges, ${KEPT_FOR})
  end
end
`;
