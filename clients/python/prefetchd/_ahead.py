"""The iterator that looks ahead. An item passes through two queues:

the caller's items ─► waiting ─► the loop ─► handed out ─► forgotten
                   hint                                 access
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from typing import Any, Generic, TypeVar, cast

from ._channel import Channel, Settings
from ._link import Link
from ._messages import Sources, entries_of, requests
from ._tuning import DRAW_SECONDS, REPORT_SECONDS

Item = TypeVar("Item")


class Ahead(Generic[Item]):
    """What `ahead` returns. It has the items, the length and the attributes, such as `set_epoch`, of what it wraps.

    Each loop over it has a connection of its own, and the loop's hints end with it.
    """

    def __init__(
        self,
        settings: Settings,
        items: Iterable[Item],
        key: Callable[[Item], Sources | None] | None,
        lookahead: int,
        lag: float,
    ) -> None:
        self._settings = settings
        self._items = items
        self._key = key
        self._lookahead = lookahead
        self._lag = lag

    def __iter__(self) -> Iterator[Item]:
        channel = Channel(self._settings, linger=False)
        items = ((item, self._entries_for(item)) for item in self._items)
        return _Pass(channel, items, self._lookahead, self._lag).run()

    def __len__(self) -> int:
        return len(cast(Sized, self._items))

    def __bool__(self) -> bool:
        return bool(self._items)

    def __getattr__(self, name: str) -> Any:
        # pickle asks for private names before `_items` is set.
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._items, name)

    def _entries_for(self, item: Item) -> tuple[str, ...]:
        sources = cast(Sources, item) if self._key is None else self._key(item)
        return () if sources is None else tuple(entries_of(sources))


class _Pass(Generic[Item]):
    """One loop over the items."""

    def __init__(
        self,
        channel: Channel,
        items: Iterator[tuple[Item, tuple[str, ...]]],
        lookahead: int,
        lag: float,
    ) -> None:
        self._channel = channel
        self._items = items
        self._lookahead = lookahead
        self._lag = lag
        # The link on which the waiting items have been hinted.
        self._link: Link | None = None
        self._waiting: deque[tuple[Item, tuple[str, ...]]] = deque()
        # An item with no file counts as one, so that the queue is bounded.
        self._waiting_files = 0
        # With the time from which each counts as read.
        self._handed_out: deque[tuple[float, tuple[str, ...]]] = deque()
        self._has_ended = False
        self._failure: Exception | None = None

    def run(self) -> Iterator[Item]:
        report_at = 0.0
        try:
            while True:
                if time.monotonic() >= report_at:
                    self._reconnect()
                    self._report()
                    self._draw()
                    report_at = time.monotonic() + REPORT_SECONDS
                elif 2 * self._waiting_files <= self._lookahead and not self._has_ended:
                    self._draw()
                if not self._waiting:
                    break
                item, entries = self._waiting.popleft()
                self._waiting_files -= len(entries) or 1
                if self._link is not None:
                    self._handed_out.append((time.monotonic() + self._lag, entries))
                yield item
        finally:
            self._finish()
        if self._failure is not None:
            raise self._failure

    def _reconnect(self) -> None:
        link = self._channel.open()
        if link is not self._link:
            self._link = link
            self._handed_out.clear()
            self._send("hint", (entry for _, entries in self._waiting for entry in entries))

    def _report(self) -> None:
        now = time.monotonic()
        read: list[str] = []
        while self._handed_out and self._handed_out[0][0] <= now:
            read += self._handed_out.popleft()[1]
        self._send("access", read)

    def _draw(self) -> None:
        """Takes more of the caller's items, and hints them. With no daemon it takes only the one that is needed."""
        wanted = 1 if self._link is None else self._lookahead
        deadline = time.monotonic() + DRAW_SECONDS
        fresh: list[str] = []
        drawn = 0
        # At least two, so that the lead grows however slowly they come.
        while not self._has_ended and self._waiting_files < wanted and (drawn < 2 or time.monotonic() < deadline):
            try:
                item, entries = next(self._items)
            except Exception as error:
                # It is raised when the loop gets here, as it would be with no lookahead.
                self._failure = None if isinstance(error, StopIteration) else error
                self._has_ended = True
                break
            self._waiting.append((item, entries))
            self._waiting_files += len(entries) or 1
            fresh += entries
            drawn += 1
        self._send("hint", fresh)

    def _send(self, op: str, entries: Iterable[str]) -> None:
        if self._link is not None:
            for message in requests(op, entries):
                self._link.send(message)

    def _finish(self) -> None:
        """A loader's workers are still reading when its sampler ends, so the last hints stay for `lag`."""
        if self._link is not None:
            read = (entry for _, entries in self._handed_out for entry in entries)
            self._link.close(b"".join(requests("access", read)), self._lag)
