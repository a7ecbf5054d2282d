import os
from pathlib import Path
from types import ModuleType
from typing import Any, Self

import grpc
from google.protobuf import descriptor_pb2, descriptor_pool

from panelgate._calls import Method, StreamCallable, UnaryCallable
from panelgate._retry import Retrier
from panelgate._settings import read_address, read_certificate, read_signer
from panelgate._signing import Signer

_OPTIONS = [
    # A list comes whole, and may pass grpcio's 4 MiB.
    ("grpc.max_receive_message_length", -1),
    # Until the channel reconnects, a retry fails without trying.
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 5000),
]


def _is_read(path: str) -> bool:
    try:
        method = descriptor_pool.Default().FindMethodByName(path[1:].replace("/", "."))
    except KeyError:
        return False
    return bool(method.GetOptions().idempotency_level == descriptor_pb2.MethodOptions.NO_SIDE_EFFECTS)


class Signing:
    """An interceptor would not do: it sees the message, which grpcio then serialises for itself."""

    def __init__(self, channel: Any, signer: Signer, retrier: Retrier) -> None:
        self._channel = channel
        self._signer = signer
        self._retrier = retrier

    def _unary(self, method: Method) -> Any:
        raise NotImplementedError

    def _stream(self, method: Method) -> Any:
        raise NotImplementedError

    def _method(self, path: str, serialize: Any, raw: Any) -> Method:
        return Method(path, _is_read(path), serialize or bytes, raw, self._signer, self._retrier)

    def unary_unary(
        self,
        method: str,
        request_serializer: Any = None,
        response_deserializer: Any = None,
        *_: Any,
        **__: Any,
    ) -> Any:
        raw: Any = self._channel.unary_unary(method, None, response_deserializer)
        return self._unary(self._method(method, request_serializer, raw))

    def unary_stream(
        self,
        method: str,
        request_serializer: Any = None,
        response_deserializer: Any = None,
        *_: Any,
        **__: Any,
    ) -> Any:
        raw: Any = self._channel.unary_stream(method, None, response_deserializer)
        return self._stream(self._method(method, request_serializer, raw))

    def stream_unary(self, *_: Any, **__: Any) -> Any:
        raise NotImplementedError("A signature covers one message, so a client stream cannot be signed")

    stream_stream = stream_unary


class _SigningChannel(Signing, grpc.Channel):
    def _unary(self, method: Method) -> Any:
        return UnaryCallable(method)

    def _stream(self, method: Method) -> Any:
        return StreamCallable(method)

    def subscribe(self, callback: Any, try_to_connect: bool = False) -> None:
        self._channel.subscribe(callback, try_to_connect)

    def unsubscribe(self, callback: Any) -> None:
        self._channel.unsubscribe(callback)

    def close(self) -> None:
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_channel(
    library: ModuleType,
    url: str | None,
    api_key: str | None,
    api_secret: str | None,
    ca_file: str | Path | None,
    gzip: bool,
    retries: int,
    max_retry_wait: float,
) -> tuple[Any, Signer, Retrier]:
    """What a signing channel is made of. `library` is grpc or grpc.aio."""
    address = read_address(url)
    signer = read_signer(api_key, api_secret)
    # grpcio would log each failed handshake to stderr, beside the error that explains it.
    os.environ.setdefault("GRPC_VERBOSITY", "ERROR")
    compression = grpc.Compression.Gzip if gzip else None
    if address.secure:
        trust = grpc.ssl_channel_credentials(read_certificate(ca_file))
        channel = library.secure_channel(address.target, trust, _OPTIONS, compression)
    else:
        channel = library.insecure_channel(address.target, _OPTIONS, compression)
    return channel, signer, Retrier(address, retries, max_retry_wait)


def connect(
    url: str | None = None,
    *,
    api_key: str | None = None,
    api_secret: str | None = None,
    ca_file: str | Path | None = None,
    gzip: bool = False,
    retries: int = 3,
    max_retry_wait: float = 60,
) -> grpc.Channel:
    """A channel for the generated stubs that signs every call strictly.

    The first four default to PANELGATE_URL, PANELGATE_API_KEY, PANELGATE_API_SECRET and PANELGATE_CA_FILE.
    A read, or a write with an idempotency key, is sent again up to `retries` times. A Retry-After of more
    than `max_retry_wait` seconds is not waited for.
    """
    return _SigningChannel(
        *open_channel(grpc, url, api_key, api_secret, ca_file, gzip, retries, max_retry_wait)
    )
