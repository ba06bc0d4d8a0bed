"""One epoch over a folder of folders of samples, in a new order at each run, read by worker processes.

usage: loader.py FOLDER
"""

import multiprocessing
import os
import random
import sys
import zlib

WORKERS: int = 4
BATCH: int = 32


def load(path: str) -> int:
    with open(path, "rb") as file:
        return zlib.crc32(file.read())


if __name__ == "__main__":
    paths: list[str] = [os.path.join(folder, name) for folder, _, names in os.walk(sys.argv[1]) for name in names]
    random.shuffle(paths)
    with multiprocessing.Pool(WORKERS) as pool:
        print(sum(pool.imap(load, paths, BATCH)))
