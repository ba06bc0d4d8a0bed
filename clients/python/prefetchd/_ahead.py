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
from ._tuning import DRAW_SECONDS, LEAST_LEAD, MOST_REPORT_SECONDS, REPORT_SECONDS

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
    """One loop over the items.

    Its queues are flat, with no tuple or list for an item. Thousands of those would start the garbage collector, whose
    walk over a heap as large as PyTorch's costs several times as much as all the hinting.
    """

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
        # The items that wait, how many entries each has, and all those entries.
        self._waiting: deque[Item] = deque()
        self._entry_counts: deque[int] = deque()
        self._waiting_entries: deque[str] = deque()
        # The entries of the items that were handed out, and the time from which each counts as read.
        self._handed_out: deque[str] = deque()
        self._read_at: deque[float] = deque()
        self._has_ended = False
        self._failure: Exception | None = None

    def run(self) -> Iterator[Item]:
        report_at = 0.0
        report_every = max(REPORT_SECONDS, min(self._lag, MOST_REPORT_SECONDS))
        least_lead = min(self._lookahead // 2, LEAST_LEAD)
        try:
            while True:
                if time.monotonic() >= report_at:
                    self._reconnect()
                    self._report()
                    self._draw()
                    report_at = time.monotonic() + report_every
                elif not self._has_ended and self._lead() <= least_lead:
                    self._draw()
                if not self._waiting:
                    break
                yield self._hand_out()
        finally:
            self._finish()
        if self._failure is not None:
            raise self._failure

    def _lead(self) -> int:
        """Items with no file count too, so that the queue is bounded."""
        return max(len(self._waiting), len(self._waiting_entries))

    def _hand_out(self) -> Item:
        for _ in range(self._entry_counts.popleft()):
            entry = self._waiting_entries.popleft()
            if self._link is not None:
                self._handed_out.append(entry)
                self._read_at.append(time.monotonic() + self._lag)
        return self._waiting.popleft()

    def _reconnect(self) -> None:
        link = self._channel.open()
        if link is not self._link:
            self._link = link
            self._handed_out.clear()
            self._read_at.clear()
            self._send("hint", self._waiting_entries)

    def _report(self) -> None:
        now = time.monotonic()
        read: list[str] = []
        while self._read_at and self._read_at[0] <= now:
            self._read_at.popleft()
            read.append(self._handed_out.popleft())
        self._send("access", read)

    def _draw(self) -> None:
        """Takes more of the caller's items, and hints them. With no daemon it takes only the one that is needed."""
        wanted = 1 if self._link is None else self._lookahead
        deadline = time.monotonic() + DRAW_SECONDS
        fresh: list[str] = []
        drawn = 0
        # At least two, so that the lead grows however slowly they come.
        while not self._has_ended and self._lead() < wanted and (drawn < 2 or time.monotonic() < deadline):
            try:
                item, entries = next(self._items)
            except Exception as error:
                # It is raised when the loop gets here, as it would be with no lookahead.
                self._failure = None if isinstance(error, StopIteration) else error
                self._has_ended = True
                break
            self._waiting.append(item)
            self._entry_counts.append(len(entries))
            self._waiting_entries += entries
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
            self._link.close(b"".join(requests("access", self._handed_out)), self._lag)
