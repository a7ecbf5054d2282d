#!/usr/bin/env python3
"""Answers certbot's DNS-01 challenges through Panelgate. Needs only Python 3.

Usage: panelgate-hook.py add|remove CREDENTIALS_FILE
The recipe is in docs/keys.md, under "A wildcard certificate with certbot".
"""

import hashlib
import hmac
import json
import os
import secrets
import shlex
import ssl
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
from typing import Any

SECONDS_TO_WAIT = 120


class Refused(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Api:
    def __init__(self, credentials_file: str) -> None:
        with open(credentials_file, encoding="utf-8-sig") as file:
            words = shlex.split(file.read(), comments=True)
        given = dict(word.split("=", 1) for word in words if "=" in word)
        for name in ("PANELGATE_URL", "PANELGATE_API_KEY", "PANELGATE_API_SECRET"):
            if not given.get(name):
                sys.exit(f"{credentials_file} must set {name}.")
        self.url = given["PANELGATE_URL"].rstrip("/")
        self.key = given["PANELGATE_API_KEY"]
        self.secret = given["PANELGATE_API_SECRET"].encode()
        self.tls = ssl.create_default_context(cafile=given.get("PANELGATE_CA_FILE"))

    def sign(self, method: str, path: str, body: bytes) -> dict[str, str]:
        timestamp, nonce = str(int(time.time())), secrets.token_hex(16)
        lines = ["v2", method, path, timestamp, nonce, hashlib.sha256(body).hexdigest()]
        signature = hmac.new(self.secret, "\n".join(lines).encode(), "sha256")
        return {
            "Content-Type": "application/json",
            "X-API-Key": self.key,
            "X-Timestamp": timestamp,
            "X-Nonce": nonce,
            "X-Signature": signature.hexdigest(),
        }

    def call(self, method: str, path: str, fields: object = None) -> Any:
        body = b"" if fields is None else json.dumps(fields).encode()
        deadline = time.monotonic() + SECONDS_TO_WAIT
        while True:
            headers = self.sign(method, path, body)
            request = urllib.request.Request(self.url + path, body or None, headers)
            request.method = method
            try:
                reply = urllib.request.urlopen(request, timeout=30, context=self.tls)
                return json.load(reply)["data"]
            except urllib.error.HTTPError as error:
                wait = int(error.headers.get("Retry-After", 1))
                if error.code != 429 or time.monotonic() + wait > deadline:
                    raise Refused(error.code, explain(error)) from None
                time.sleep(wait)


def explain(error: urllib.error.HTTPError) -> str:
    try:
        return str(json.load(error)["message"])
    except (ValueError, KeyError):
        return f"HTTP {error.code} from {error.url}"


def find_zone(api: Api, domain: str) -> str:
    """The id of the nearest domain that the key is bound to."""
    found: dict[str, str] = {}
    for domain_id in api.call("GET", "/v1/me")["domain_ids"]:
        try:
            name = api.call("GET", f"/v1/dns/zones/{domain_id}")["domain_name"]
        except Refused as refusal:
            # A deleted domain's id stays on the key.
            if refusal.status == 404:
                continue
            raise
        if f".{domain}".endswith(f".{name}"):
            found[name] = domain_id
    if not found:
        sys.exit(f"The key's domain_ids has no domain that holds {domain}.")
    return found[max(found, key=len)]


def run(action: str, api: Api, domain: str, content: str) -> None:
    path = f"/v1/dns/zones/{find_zone(api, domain)}/records"
    place = {"type": "TXT", "name": f"_acme-challenge.{domain}."}

    # A name and its wildcard have a record each, at the same place.
    def find_records() -> list[Any]:
        records = api.call("GET", f"{path}?{urllib.parse.urlencode(place)}")
        return [record for record in records if record["content"] == content]

    if action == "remove":
        for record in find_records():
            api.call("DELETE", f"/v1/dns/records/{record['id']}")
        return

    records = find_records()
    if not records:
        records = [api.call("POST", path, {**place, "content": content, "ttl": 60})]
    deadline = time.monotonic() + SECONDS_TO_WAIT
    while records and records[0]["provisioning"] == "pending":
        if time.monotonic() > deadline:
            break
        time.sleep(1)
        records = find_records()
    if not records:
        sys.exit("The record was deleted before it was served.")
    state, cause = records[0]["provisioning"], records[0]["provisioning_error"]
    if state != "active":
        sys.exit(f"No name server serves the record, which is {state}. {cause}")


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in ("add", "remove"):
        sys.exit(__doc__)
    if "CERTBOT_DOMAIN" not in os.environ or "CERTBOT_VALIDATION" not in os.environ:
        sys.exit("certbot runs this, and sets CERTBOT_DOMAIN and CERTBOT_VALIDATION.")
    try:
        challenge = os.environ["CERTBOT_DOMAIN"], os.environ["CERTBOT_VALIDATION"]
        run(sys.argv[1], Api(sys.argv[2]), *challenge)
    except (Refused, OSError, ValueError) as failure:
        sys.exit(str(failure))
