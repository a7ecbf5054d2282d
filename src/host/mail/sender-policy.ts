// OpenDKIM's hooks. It is the one program that sees both who hands a message in and what its headers claim.
import { DKIM_SELECTOR } from "../../resources/email/mail-server.js";
import type { Host } from "../machine/layout.js";
import { MAIL_USER, mailPlaces, ORIGINS, REFUSAL_KEY, SENDERS_FILE, UID_HEADER } from "./places.js";

const READING_ADDRESSES = String.raw`
-- The local parts and domains in a header, less its comments and quoted names.
local function addresses_in(header)
  local kept, depth, is_quoted, is_escaped = {}, 0, false, false
  for character in header:lower():gmatch(".") do
    if is_escaped then is_escaped = false
    elseif character == "\\" and (is_quoted or depth > 0) then is_escaped = true
    elseif is_quoted then is_quoted = character ~= '"'
    elseif character == "(" then depth = depth + 1; kept[#kept + 1] = " "
    elseif depth > 0 then depth = depth - (character == ")" and 1 or 0)
    elseif character == '"' then is_quoted = true; kept[#kept + 1] = character
    else kept[#kept + 1] = character end
  end
  local found = {}
  -- Receivers would each read an unclosed one in their own way.
  if is_quoted or depth > 0 then return found end
  -- The standard lets spaces stand around a dot or an @, but some receivers end the address there.
  local spaced = table.concat(kept):gsub("%s+", " ")
  for address in (spaced:gsub(" ?([.@]) ?", "%1") .. " " .. spaced):gmatch("[^ <>,;:]+") do
    local name, domain = address:match("^([^@]*)@(..-)%.*$")
    if name then found[#found + 1] = { name = name, domain = domain } end
  end
  return found
end
`;

const counting = (folder: string): string => `
-- A byte for each recipient. Appending is atomic, so senders that race cannot both take the last room.
local function has_room(account, limit)
  if limit == 0 then return true end
  local count = odkim.rcpt_count(ctx)
  local file = assert(io.open("${folder}/" .. os.date("!%Y%m%d%H.") .. account, "a"))
  local fits = file:seek("end") + count <= limit
    and assert(file:write(("."):rep(count))) and assert(file:flush()) and file:seek("cur") <= limit
  file:close()
  return fits
end
`;

/** Runs once the headers are in. An error in it makes the message wait. */
export function setupScript(host: Host): string {
  const { name, signer, sent } = mailPlaces(host);
  return String.raw`local origin = odkim.get_mtasymbol(ctx, "{daemon_name}")
local is_program = origin == "${ORIGINS.program}"
-- OpenDKIM also runs this as it starts.
if not is_program and origin ~= "${ORIGINS.login}" then return end
${READING_ADDRESSES}${counting(sent)}
local function read(path)
  local file = assert(io.open(path))
  local text = file:read("a")
  file:close()
  return "\n" .. text
end

local user, account
if is_program then
  local uid = odkim.get_header(ctx, "${UID_HEADER}", 0):match("%d+")
  if uid == "0" then return end
  local home
  user, home = read("/etc/passwd"):match("\n([^:\n]+):[^:\n]*:" .. uid .. ":%d+:[^:\n]*:([^:\n]*)")
  account = home and home:match("^${host.homes.replace(/[.-]/g, "%$&")}/([%x-]+)/home$") or uid
end

local senders = read("${signer}/${SENDERS_FILE}")
-- The account and the key of the nearest hosted domain, or nothing for a name that is not hosted here.
local function owner_of(domain)
  if domain == "${name}" then return "the operator" end
  local _, at = senders:find("\n" .. domain .. " ", 1, true)
  if at then return senders:match("^(%S+) ([^\n]*)", at + 1) end
  local parent = domain:match("%.(.+)")
  if parent then return owner_of(parent) end
end

local from = addresses_in(odkim.get_header(ctx, "From", 0) or "")
local envelope = addresses_in(odkim.get_envfrom(ctx))
if not is_program then
  account = assert(owner_of(odkim.get_mtasymbol(ctx, "{auth_authen}"):lower():match("@(.+)")))
elseif user == "${MAIL_USER}" and from[1] then
  -- An autoresponder, whose From we wrote.
  account = owner_of(from[1].domain) or account
end

local function are_allowed(addresses)
  for _, address in ipairs(addresses) do
    -- Quotes could put a second @ in the name.
    if address.name:find('"') then return false end
    if #address.domain > 253 or address.domain:find("[^a-z0-9._\128-\255-]") then return false end
    local owner = owner_of(address.domain)
    -- A name in Unicode could be another spelling of anybody's.
    local is_plain = not address.domain:find("[\128-\255]")
    local is_login = address.name == user and address.domain == "${name}"
    if not (owner == account or is_login or (is_plain and not owner)) then return false end
  end
  return true
end

local function is_honest()
  local sender = addresses_in(odkim.get_header(ctx, "Sender", 0) or "")
  local is_repeated = odkim.get_header(ctx, "From", 1) or odkim.get_header(ctx, "Sender", 1)
  return #from > 0 and not is_repeated and are_allowed(from) and are_allowed(sender) and are_allowed(envelope)
end

local function sign(key)
  if odkim.sign(ctx, key) ~= 1 then odkim.set_result(ctx, SMFIS_TEMPFAIL) end
end

-- Only the final script can give a reason or hold a message, and only a message that is being signed gets there.
local function refuse(code, reason, key)
  odkim.log(ctx, (user or account) .. ": " .. reason)
  odkim.export(ctx, "code", code, "reason", reason)
  sign(key or "panelgate.invalid ${REFUSAL_KEY}")
end

if not is_honest() then
  -- A bounce would go to whomever the program names.
  local may_bounce = not is_program or (#envelope > 0 and are_allowed(envelope) and owner_of(envelope[1].domain) == account)
  if not odkim.get_header(ctx, "From", 0) then return odkim.set_result(ctx, may_bounce and SMFIS_REJECT or SMFIS_DISCARD) end
  return refuse(may_bounce and "550" or "discard", "The sender's address is another account's, or cannot be read")
end

local owner, key = owner_of(from[1].domain)
if owner ~= account or key == "" then key = nil end
local limit = tonumber(senders:match("^\n(%d+)"))
if not has_room(account, limit) then
  return refuse(is_program and "hold" or "451", "The account may send to " .. limit .. " recipients an hour", key)
end
if key then sign(key) end
`;
}

export const FINAL_SCRIPT = `if code == "hold" then assert(odkim.quarantine(ctx, reason))
elseif code == "discard" then odkim.set_result(ctx, SMFIS_DISCARD)
elseif code then
  odkim.set_reply(ctx, code, code:sub(1, 1) .. ".7.1", reason)
  odkim.set_result(ctx, code == "550" and SMFIS_REJECT or SMFIS_TEMPFAIL)
end
`;

/** A key's name is its domain and its file. A table in a file would be read only at a reload. */
export const keysScript = (host: Host): string => `local domain, file = (query or ""):match("^(%S+) (%S+)$")
if domain then return domain, "${DKIM_SELECTOR}", "${mailPlaces(host).signer}/" .. file end
`;
