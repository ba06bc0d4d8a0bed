"""A connection that is reopened after it is lost. It sets no timer: it tries again when it is next used."""

from __future__ import annotations

import os
import time
from typing import NamedTuple

from ._link import Link
from ._locations import sockets_to_try
from ._messages import request
from ._tuning import RETRY_SECONDS


class Settings(NamedTuple):
    socket: str | None
    name: str | None


class Channel:
    def __init__(self, settings: Settings, *, linger: bool) -> None:
        """`linger`: whether its hints outlive it."""
        self.link: Link | None = None
        self._settings = settings
        self._linger = linger
        self._retry_at = 0.0
        self._pid = os.getpid()

    def open(self) -> Link | None:
        retry_at, link = self._retry_at, self.link
        if link is not None and link.check():
            return link
        now, pid = time.monotonic(), os.getpid()
        if now < retry_at and pid == self._pid:
            return None
        # Threads that get here together each connect, so that none loses its hints. The last link is kept.
        link = Link.open(sockets_to_try(self._settings.socket))
        if link is not None:
            link.send(request("hello", name=self._settings.name, linger=self._linger))
        self.link = link
        self._retry_at, self._pid = now + RETRY_SECONDS, pid
        return link
