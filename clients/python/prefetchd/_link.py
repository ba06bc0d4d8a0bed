"""One connection to the daemon, which never makes its caller wait and never raises.

What the socket does not take at once is kept, and a thread sends it. That thread lives only while something is left.
"""

from __future__ import annotations

import atexit
import contextlib
import logging
import math
import os
import select
import socket
import threading
import time
import weakref

from ._tuning import EXIT_SECONDS, MAX_UNSENT_BYTES, POLL_MS, SILENCE_SECONDS

log = logging.getLogger("prefetchd")

_links: weakref.WeakSet[Link] = weakref.WeakSet()


class Link:
    def __init__(self, connection: socket.socket) -> None:
        self.is_open = True
        self._socket = connection
        # Reentrant, because the collector may close an iterator, and so its link, on the thread that holds this.
        self._lock = threading.RLock()
        self._unsent = bytearray()
        self._give_up_at = math.inf
        self._close_at = math.inf
        self._last_requests = b""
        self._has_thread = False
        _links.add(self)

    def __del__(self) -> None:
        self._socket.close()

    @staticmethod
    def open(paths: list[str]) -> Link | None:
        """Connects to the first of `paths` that has a listener with room in its queue."""
        for path in paths:
            try:
                with contextlib.ExitStack() as on_failure:
                    connection = on_failure.enter_context(socket.socket(socket.AF_UNIX))
                    connection.setblocking(False)
                    connection.connect(path)
                    on_failure.pop_all()
                    return Link(connection)
            except OSError as error:
                log.debug("no daemon answers on %s: %s", path, error)
        return None

    def check(self) -> bool:
        """Whether the daemon is still there."""
        self.send(b"")
        return self.is_open

    def send(self, requests: bytes) -> None:
        with self._lock:
            if not self.is_open:
                return
            self._unsent += requests
            if self._advance() and not self._has_thread:
                # If no thread can be started, the next call sends more.
                with contextlib.suppress(RuntimeError):
                    threading.Thread(target=self._send_rest, name="prefetchd", daemon=True).start()
                    self._has_thread = True

    def close(self, last_requests: bytes = b"", delay: float = 0) -> None:
        """After `delay` seconds, sends `last_requests`, and closes once all has been sent."""
        with self._lock:
            self._last_requests += last_requests
            self._close_at = time.monotonic() + delay
            self.send(b"")

    def drop(self) -> None:
        """Closes at once."""
        with self._lock:
            self.is_open = False
            self._unsent = bytearray()
            self._socket.close()

    def _send_rest(self, deadline: float = math.inf) -> None:
        while time.monotonic() < deadline:
            waiter = select.poll()
            with self._lock:
                if not self._advance():
                    self._has_thread = False
                    return
                if self._unsent:
                    waiter.register(self._socket, select.POLLOUT)
            waiter.poll(POLL_MS)

    def _advance(self) -> bool:
        """Does what can be done without waiting. Returns whether anything is left."""
        if not self.is_open:
            return False
        now = time.monotonic()
        if now >= self._close_at:
            self._unsent += self._last_requests
            self._last_requests = b""
        try:
            self._take_refusals()
            self._write(now)
        except OSError as error:
            log.debug("gave up the daemon: %s", error)
            self.drop()
        if now >= self._close_at and not self._unsent:
            self.drop()
        return self.is_open and (bool(self._unsent) or self._close_at < math.inf)

    def _take_refusals(self) -> None:
        """The daemon stops reading from a client that leaves its replies unread."""
        with contextlib.suppress(BlockingIOError):
            replies = self._socket.recv(1 << 16)
            if not replies:
                raise ConnectionError("it closed the connection")
            log.debug("the daemon refused: %r", replies)

    def _write(self, now: float) -> None:
        with contextlib.suppress(BlockingIOError):
            while self._unsent:
                # The flag is for programs that have restored the default action of SIGPIPE.
                sent = self._socket.send(self._unsent, socket.MSG_NOSIGNAL)
                del self._unsent[:sent]
                self._give_up_at = math.inf
        if not self._unsent:
            return
        self._give_up_at = min(self._give_up_at, now + SILENCE_SECONDS)
        if now >= self._give_up_at or len(self._unsent) > MAX_UNSENT_BYTES:
            raise TimeoutError("it does not take what is sent")


def _drop_inherited() -> None:
    """A child that wrote to its parent's connection would mix their lines, and one that held it would keep it open."""
    for link in list(_links):
        # The thread that held the old lock does not exist here.
        link._lock = threading.RLock()
        link.drop()


def _close_all() -> None:
    """Lets a program hint a long list and exit."""
    deadline = time.monotonic() + EXIT_SECONDS
    for link in list(_links):
        link.close()
        link._send_rest(deadline)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_drop_inherited)
atexit.register(_close_all)
