"""Prints the SHA-256 of each file, read through the daemon's private store. Standard library only.

usage: PREFETCHD_SOCKET=... python3 read_files.py FILE...
"""

from __future__ import annotations

import base64
import hashlib
import json
import os
import socket
import sys
from io import BufferedRWPair
from typing import Any

PIECE_BYTES = 1 << 20


def named(path: str) -> dict[str, str]:
    return {"pathBase64": base64.b64encode(os.fsencode(os.path.join(os.getcwd(), path))).decode()}


def ask(stream: BufferedRWPair, **request: object) -> Any:
    stream.write(json.dumps({"id": 1, **request}).encode() + b"\n")
    stream.flush()
    line = stream.readline()
    if not line:
        raise OSError("the daemon closed the connection")
    reply = json.loads(line)
    if not reply["ok"]:
        raise OSError(reply["error"]["message"])
    return reply


def digest(stream: BufferedRWPair, path: str) -> str:
    hashed, offset = hashlib.sha256(), 0
    while True:
        reply = ask(stream, op="read", **named(path), offset=offset, length=PIECE_BYTES)
        hashed.update(stream.read(reply["length"]))
        offset += reply["length"]
        if offset >= reply["size"]:
            return hashed.hexdigest()


def main(paths: list[str]) -> None:
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(os.environ.get("PREFETCHD_SOCKET", "/run/prefetchd/prefetchd.sock"))
        stream = connection.makefile("rwb")
        ask(stream, op="hello", name="read_files.py", store="private")
        for start in range(0, len(paths), 1000):
            ask(stream, op="hint", reads=[named(path) for path in paths[start : start + 1000]])
        for path in paths:
            print(f"{digest(stream, path)}  {path}")


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except OSError as error:
        sys.exit(f"read_files.py: {error}")
