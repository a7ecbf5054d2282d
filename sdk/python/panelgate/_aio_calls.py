"""What a stub calls on a grpc.aio channel."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Generator
from typing import Any

import grpc

from panelgate._calls import Call, Method
from panelgate._errors import PanelgateError


class _AioCall:
    """Starts at once, as grpcio's own does. It is retried until its first message."""

    def __init__(self, method: Method, *args: Any, **kwargs: Any) -> None:
        self._call = Call(method, *args, **kwargs)
        self._current = self._call.send(method.raw)
        self._first = asyncio.create_task(self._retrying())

    def _receive(self) -> Awaitable[Any]:
        raise NotImplementedError

    async def _retrying(self) -> Any:
        made = 0
        while True:
            try:
                return await self._receive()
            except grpc.RpcError as failure:
                wait = self._call.wait_after(failure, made)
            await asyncio.sleep(wait)
            self._current = self._call.send(self._call.method.raw)
            made += 1

    async def _of_last_attempt(self, name: str) -> Any:
        await asyncio.wait([self._first])
        if not self._first.cancelled():
            self._first.exception()  # The caller may want only the code, and asyncio would log this.
        return await getattr(self._current, name)()

    async def initial_metadata(self) -> Any:
        return await self._of_last_attempt("initial_metadata")

    async def trailing_metadata(self) -> Any:
        return await self._of_last_attempt("trailing_metadata")

    async def code(self) -> Any:
        return await self._of_last_attempt("code")

    async def details(self) -> Any:
        return await self._of_last_attempt("details")

    def cancel(self) -> bool:
        return bool(self._current.cancel() | self._first.cancel())

    def cancelled(self) -> bool:
        return bool(self._first.cancelled() or self._current.cancelled())

    def done(self) -> bool:
        return bool(self._first.done() and self._current.done())

    def add_done_callback(self, callback: Callable[[Any], object]) -> None:
        self._first.add_done_callback(lambda _: self._current.add_done_callback(lambda _: callback(self)))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._current, name)


class UnaryCall(_AioCall):
    def _receive(self) -> Any:
        return self._current

    def __await__(self) -> Generator[Any, None, Any]:
        return self._first.__await__()


class StreamCall(_AioCall):
    _started = False

    def _receive(self) -> Any:
        return self._current.read()

    async def read(self) -> Any:
        if not self._started:
            self._started = True
            return await self._first
        try:
            return await self._receive()
        except grpc.RpcError as failure:
            raise PanelgateError(failure, self._call.method.retrier.address) from None

    async def __aiter__(self) -> AsyncIterator[Any]:
        while (message := await self.read()) is not grpc.aio.EOF:
            yield message
