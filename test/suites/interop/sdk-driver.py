"""Makes the one call that its argument orders. See test/client/conformance.ts."""

import importlib
import json
import sys
from typing import Any

from google.protobuf import json_format

import panelgate


def call(order: dict[str, Any], replies: list[Any]) -> None:
    service, name = order["rpc"].split(".")
    messages = importlib.import_module(f"panelgate.v1.{service.lower()}_pb2")
    stubs = importlib.import_module(f"{messages.__name__}_grpc")
    request = json_format.ParseDict(order["request"], getattr(messages, f"{name}Request")())
    with panelgate.connect(
        gzip=order.get("gzip", False),
        retries=order.get("retries", 3),
        max_retry_wait=order.get("maxRetryWaitMs", 60_000) / 1000,
    ) as channel:
        method = getattr(getattr(stubs, f"{service}ServiceStub")(channel), name)
        if order.get("future"):
            result = method.future(request).result()
        else:
            result = method(
                request,
                timeout=order["timeoutMs"] / 1000 if "timeoutMs" in order else None,
                metadata=panelgate.idempotent(order["idempotencyKey"]) if "idempotencyKey" in order else None,
            )
        for reply in result if hasattr(result, "__next__") else [result]:
            replies.append(json_format.MessageToDict(reply))


def outcome_of(order: dict[str, Any]) -> Any:
    if "vectors" in order:
        return [
            panelgate.sign(
                order["secret"],
                **{part: vector.get(part) for part in ("method", "path", "timestamp", "nonce")},
                body=bytes.fromhex(vector["body_hex"]),
            )
            for vector in order["vectors"]
        ]
    replies: list[Any] = []
    try:
        call(order, replies)
    except panelgate.PanelgateError as error:
        facts = {"reason": error.reason or "", "field": error.field, "message": str(error)}
        return {"replies": replies, "error": {"code": error.code().value[0], **facts}}
    return {"replies": replies}


print(json.dumps(outcome_of(json.loads(sys.argv[1]))))
