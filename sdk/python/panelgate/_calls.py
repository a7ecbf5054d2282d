"""What a stub calls. A request is serialised once, and those bytes are both signed and sent."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import grpc

from panelgate._errors import PanelgateError
from panelgate._retry import IDEMPOTENCY_KEY, Retrier
from panelgate._signing import Signer


@dataclass(frozen=True)
class Method:
    path: str
    is_read: bool
    serialize: Callable[[Any], bytes]
    #: grpcio's own callable, which takes bytes.
    raw: Any
    signer: Signer
    retrier: Retrier


class Call:
    """One call, over all its attempts. Its arguments are those of grpcio's callables."""

    def __init__(
        self,
        method: Method,
        request: Any,
        timeout: float | None = None,
        metadata: Iterable[tuple[str, str | bytes]] | None = None,
        **options: Any,
    ) -> None:
        self.method = method
        self._body = method.serialize(request)
        self._deadline = None if timeout is None else time.monotonic() + timeout
        self._metadata = tuple((name.lower(), value) for name, value in metadata or ())
        self._options = options

    def send(self, through: Callable[..., Any]) -> Any:
        timeout = None if self._deadline is None else self._deadline - time.monotonic()
        metadata = self._metadata + self.method.signer.metadata_for(self.method.path, self._body)
        return through(self._body, timeout=timeout, metadata=metadata, **self._options)

    def wait_after(self, failure: grpc.RpcError, made: int) -> float:
        repeatable = self.method.is_read or IDEMPOTENCY_KEY in dict(self._metadata)
        return self.method.retrier.wait_after(failure, made, repeatable=repeatable, deadline=self._deadline)

    def retrying(self, attempt: Callable[[], Any], sleep: Callable[[float], object] = time.sleep) -> Any:
        made = 0
        while True:
            try:
                return attempt()
            except grpc.RpcError as failure:
                wait = self.wait_after(failure, made)
            sleep(wait)
            made += 1


@dataclass(frozen=True)
class UnaryCallable:
    method: Method

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.with_call(*args, **kwargs)[0]

    def with_call(self, *args: Any, **kwargs: Any) -> Any:
        call = Call(self.method, *args, **kwargs)
        return call.retrying(lambda: call.send(self.method.raw.with_call))

    def future(self, *args: Any, **kwargs: Any) -> Any:
        """grpcio's own future: signed, and sent once."""
        return Call(self.method, *args, **kwargs).send(self.method.raw.future)


class _Stream:
    """A server stream. It is retried until its first message, since a refusal comes in that one's place."""

    def __init__(self, call: Call) -> None:
        self._call = call
        self._current = call.send(call.method.raw)
        self._cancelled = threading.Event()
        self._failed = False
        self._started = False

    def _first(self) -> Any:
        if self._failed and not self._cancelled.is_set():
            self._current = self._call.send(self._call.method.raw)
        self._failed = True
        return next(self._current)

    def __iter__(self) -> Iterator[Any]:
        return self

    def __next__(self) -> Any:
        if not self._started:
            self._started = True
            return self._call.retrying(self._first, sleep=self._cancelled.wait)
        try:
            return next(self._current)
        except grpc.RpcError as failure:
            raise PanelgateError(failure, self._call.method.retrier.address) from None

    def cancel(self) -> bool:
        self._cancelled.set()
        return bool(self._current.cancel())

    def __getattr__(self, name: str) -> Any:
        return getattr(self._current, name)


@dataclass(frozen=True)
class StreamCallable:
    method: Method

    def __call__(self, *args: Any, **kwargs: Any) -> _Stream:
        return _Stream(Call(self.method, *args, **kwargs))
