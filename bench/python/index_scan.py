"""Scans a range of an SQLite index whose rows are scattered over the table.

usage: index_scan.py create|scan DATABASE     A scan starts at the key in FIRST_KEY.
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


def scan(path: str, first_key: int) -> None:
    database = sqlite3.connect(f"file:{path}?mode=ro", uri=True)
    query = "SELECT payload FROM item WHERE key >= ? AND key < ?"
    rows: list[tuple[bytes]] = database.execute(query, (first_key, first_key + SCANNED_ROWS)).fetchall()
    assert len(rows) == SCANNED_ROWS


if sys.argv[1] == "create":
    create(sys.argv[2])
else:
    scan(sys.argv[2], int(os.environ["FIRST_KEY"]))
