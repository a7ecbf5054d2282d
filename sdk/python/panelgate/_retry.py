import random
import time
import uuid
from dataclasses import dataclass

import grpc

from panelgate._errors import PanelgateError
from panelgate._settings import Address

IDEMPOTENCY_KEY = "idempotency-key"
_FIRST_BACKOFF = 0.25
_LONGEST_BACKOFF = 5.0
# Keeps clients that were refused together from coming back together.
_JITTER = 0.1


def idempotent(key: str | None = None) -> tuple[tuple[str, str], ...]:
    """Metadata under which a write runs once, however often it is sent, and so may be retried."""
    return ((IDEMPOTENCY_KEY, str(uuid.uuid4()) if key is None else key),)


def _wait_after(error: PanelgateError, retries_made: int) -> float | None:
    """How long to wait before sending again; None when that would not help."""
    if error.retry_after is not None:
        return error.retry_after
    if error.code() != grpc.StatusCode.UNAVAILABLE or error.untrusted:
        return None
    return min(_FIRST_BACKOFF * 2.0**retries_made, _LONGEST_BACKOFF)


@dataclass(frozen=True)
class Retrier:
    address: Address
    retries: int
    max_wait: float

    def wait_after(
        self, failure: grpc.RpcError, made: int, *, repeatable: bool, deadline: float | None
    ) -> float:
        """The seconds until the next attempt. Raises the call's error if there is to be none."""
        error = PanelgateError(failure, self.address)
        wait = _wait_after(error, made) if repeatable and made < self.retries else None
        if wait is None or wait > self.max_wait:
            raise error from None
        if deadline is not None and time.monotonic() + wait + _JITTER >= deadline:
            raise error from None
        return wait + random.uniform(0, _JITTER)
