from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from copy import deepcopy
from typing import Any, Protocol, TypeVar

from panelgate.v1.common_pb2 import Paging

_PAGE_SIZE = 1000


class _Paged(Protocol):
    @property
    def paging(self) -> Paging: ...


class _Page(Protocol):
    next_cursor: str


Request = TypeVar("Request", bound=_Paged)
Page = TypeVar("Page", bound=_Page)


def _first(request: Request) -> Request:
    request = deepcopy(request)
    if not request.paging.HasField("limit"):
        request.paging.limit = _PAGE_SIZE
    return request


def _advance(request: _Paged, page: _Page) -> bool:
    request.paging.CopyFrom(Paging(limit=request.paging.limit, cursor=page.next_cursor))
    return bool(page.next_cursor)


def pages(method: Callable[[Request], Page], request: Request, **options: Any) -> Iterator[Page]:
    """A list's pages, fetched with `options` as needed. Each has the request's limit, or 1,000."""
    request = _first(request)
    while True:
        page = method(request, **options)
        yield page
        if not _advance(request, page):
            return


async def async_pages(
    method: Callable[[Request], Awaitable[Page]], request: Request, **options: Any
) -> AsyncIterator[Page]:
    """A list's pages, fetched with `options` as needed. Each has the request's limit, or 1,000."""
    request = _first(request)
    while True:
        page = await method(request, **options)
        yield page
        if not _advance(request, page):
            return
