"""The same channel for `grpc.aio`. Errors, `idempotent` and the stubs are those of `panelgate`."""

from functools import partial
from pathlib import Path
from typing import Any, Self

import grpc

from panelgate._aio_calls import StreamCall, UnaryCall
from panelgate._calls import Method
from panelgate._channel import Signing, open_channel
from panelgate._pages import async_pages as pages

__all__ = ["connect", "pages"]


class _SigningChannel(Signing, grpc.aio.Channel):
    def _unary(self, method: Method) -> Any:
        return partial(UnaryCall, method)

    def _stream(self, method: Method) -> Any:
        return partial(StreamCall, method)

    def get_state(self, try_to_connect: bool = False) -> Any:
        return self._channel.get_state(try_to_connect)

    async def wait_for_state_change(self, last_observed_state: grpc.ChannelConnectivity) -> None:
        await self._channel.wait_for_state_change(last_observed_state)

    async def channel_ready(self) -> None:
        await self._channel.channel_ready()

    async def close(self, grace: float | None = None) -> None:
        await self._channel.close(grace)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


def connect(
    url: str | None = None,
    *,
    api_key: str | None = None,
    api_secret: str | None = None,
    ca_file: str | Path | None = None,
    gzip: bool = False,
    retries: int = 3,
    max_retry_wait: float = 60,
) -> grpc.aio.Channel:
    """`panelgate.connect` for asyncio. Call it in the loop that will use the channel."""
    return _SigningChannel(
        *open_channel(grpc.aio, url, api_key, api_secret, ca_file, gzip, retries, max_retry_wait)
    )
