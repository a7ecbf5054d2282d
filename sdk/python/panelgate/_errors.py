import re
from typing import Any

import grpc
from google.rpc.status_pb2 import Status  # type: ignore[import-untyped]

from panelgate._settings import Address
from panelgate.v1.errors_pb2 import ErrorDetail

# grpcio reports a failed handshake only as text.
_UNTRUSTED = re.compile(
    r"CERTIFICATE_VERIFY_FAILED|not in peer certificate|Hostname Verification", re.IGNORECASE
)


def _detail_in(trailers: dict[str, Any]) -> ErrorDetail:
    detail = ErrorDetail()
    for packed in Status.FromString(trailers.get("grpc-status-details-bin", b"")).details:
        packed.Unpack(detail)
    return detail


class PanelgateError(grpc.RpcError):
    """A failed call. Branch on `reason`, which is None when the failure did not come from the server."""

    def __init__(self, failure: grpc.RpcError, address: Address) -> None:
        self._failure = failure
        # grpc and grpc.aio both give pairs, each in a type of its own.
        pairs: Any = failure.trailing_metadata() or ()
        trailers: dict[str, Any] = dict(iter(pairs))
        detail = _detail_in(trailers)
        self.reason: str | None = detail.reason or None
        #: The request's field at fault.
        self.field: str | None = detail.field or None
        #: The id under which the server logged the request.
        self.request_id: str | None = detail.request_id or None
        retry_after = trailers.get("retry-after", "")
        #: After a rate limit, the seconds until a request will pass.
        self.retry_after: int | None = int(retry_after) if retry_after.isdecimal() else None

        said = " ".join((failure.details() or "").split())
        unreachable = self.reason is None and self.code() == grpc.StatusCode.UNAVAILABLE
        #: Whether the server's certificate was refused.
        self.untrusted: bool = unreachable and bool(_UNTRUSTED.search(said))
        if self.untrusted:
            said = (
                f"The certificate of {address} is not trusted: set PANELGATE_CA_FILE to a copy "
                "of the server's tls.crt, and use a host name that it lists"
            )
        elif unreachable:
            said = (
                f"Cannot reach {address} ({said.rpartition(': ')[2]}): "
                "check that the server is running and that PANELGATE_URL is right"
            )
        elif self.reason == "INVALID_SIGNATURE":
            said = "Invalid signature: check that PANELGATE_API_SECRET is the secret of this API key"
        super().__init__(said)

    def code(self) -> grpc.StatusCode:
        return self._failure.code()

    def details(self) -> str:
        return str(self)

    def trailing_metadata(self) -> Any:
        return self._failure.trailing_metadata()
