"""Makes the one call that its argument orders. See test/client/conformance.ts."""

import asyncio
import importlib
import json
import sys
from typing import Any

from google.protobuf import json_format

import panelgate


class Call:
    def __init__(self, order: dict[str, Any]) -> None:
        self.order = order
        self.service, self.name = order["rpc"].split(".")
        self.messages = importlib.import_module(f"panelgate.v1.{self.service.lower()}_pb2")
        self.request: Any = json_format.ParseDict(
            order["request"], getattr(self.messages, f"{self.name}Request")()
        )
        self.settings = {
            "gzip": order.get("gzip", False),
            "retries": order.get("retries", 3),
            "max_retry_wait": order.get("maxRetryWaitMs", 60_000) / 1000,
        }
        self.options = {
            "timeout": order["timeoutMs"] / 1000 if "timeoutMs" in order else None,
            "metadata": panelgate.idempotent(order["idempotencyKey"]) if "idempotencyKey" in order else None,
        }
        if order.get("warned"):
            self.request.MergeFromString(bytes.fromhex("980601"))
        self.replies: list[Any] = []
        self.warnings: str | None = None

    def method_on(self, channel: Any) -> Any:
        stubs = importlib.import_module(f"{self.messages.__name__}_grpc")
        return getattr(getattr(stubs, f"{self.service}ServiceStub")(channel), self.name)

    def run(self) -> None:
        with panelgate.connect(**self.settings) as channel:
            method = self.method_on(channel)
            if self.order.get("future"):
                result = method.future(self.request).result()
            elif self.order.get("warned"):
                result, call = method.with_call(self.request)
                self.warnings = dict(call.initial_metadata()).get("x-warnings")
            elif self.order.get("pages"):
                result = panelgate.pages(method, self.request, **self.options)
            else:
                result = method(self.request, **self.options)
            for reply in result if hasattr(result, "__next__") else [result]:
                self.replies.append(json_format.MessageToDict(reply))

    async def run_aio(self) -> None:
        async with panelgate.aio.connect(**self.settings) as channel:
            method = self.method_on(channel)
            result: Any = (
                panelgate.aio.pages(method, self.request, **self.options)
                if self.order.get("pages")
                else method(self.request, **self.options)
            )
            if hasattr(result, "__aiter__"):
                async for reply in result:
                    self.replies.append(json_format.MessageToDict(reply))
            else:
                self.replies.append(json_format.MessageToDict(await result))
                self.warnings = (await result.initial_metadata()).get("x-warnings")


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
    call = Call(order)
    try:
        if order.get("aio"):
            asyncio.run(call.run_aio())
        else:
            call.run()
    except panelgate.PanelgateError as error:
        facts = {"reason": error.reason or "", "field": error.field, "message": str(error)}
        return {"replies": call.replies, "error": {"code": error.code().value[0], **facts}}
    return {"replies": call.replies, "warnings": call.warnings}


print(json.dumps(outcome_of(json.loads(sys.argv[1]))))
