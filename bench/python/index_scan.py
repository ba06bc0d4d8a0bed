"""Scans a range of an SQLite index whose rows are scattered over the table.

usage: index_scan.py create|scan|serve DATABASE

A scan starts at the key in FIRST_KEY. A server keeps one connection, and scans from the key on each line of its input.
"""

import os
import random
import sqlite3
import sys

ROWS: int = 100_000
ROW_BYTES: int = 900
SCANNED_ROWS: int = 1_000


def create(path: str) -> None:
    keys: list[int] = random.Random(1).sample(range(ROWS), ROWS)
    with sqlite3.connect(path) as database:
        database.execute("CREATE TABLE item (key INTEGER, payload BLOB)")
        database.executemany(f"INSERT INTO item VALUES (?, randomblob({ROW_BYTES}))", ((key,) for key in keys))
        database.execute("CREATE INDEX item_by_key ON item (key)")


def connect(path: str) -> sqlite3.Connection:
    return sqlite3.connect(f"file:{path}?mode=ro", uri=True)


def scan(database: sqlite3.Connection, first_key: int) -> None:
    query = "SELECT payload FROM item WHERE key >= ? AND key < ?"
    rows: list[tuple[bytes]] = database.execute(query, (first_key, first_key + SCANNED_ROWS)).fetchall()
    assert len(rows) == SCANNED_ROWS


def serve(database: sqlite3.Connection) -> None:
    print("ready", flush=True)
    for line in sys.stdin:
        scan(database, int(line))
        print("done", flush=True)


if sys.argv[1] == "create":
    create(sys.argv[2])
elif sys.argv[1] == "scan":
    scan(connect(sys.argv[2]), int(os.environ["FIRST_KEY"]))
else:
    serve(connect(sys.argv[2]))
