"""Maps a file and touches every page, a tensor at a time. Their order is not the file's, and is the same at each run.

usage: map_weights.py FILE
"""

import mmap
import random
import sys

TENSOR_BYTES: int = 768 * 1024

with open(sys.argv[1], "rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as weights:
    starts: list[int] = list(range(0, len(weights), TENSOR_BYTES))
    random.Random(1).shuffle(starts)
    print(sum(sum(weights[start : start + TENSOR_BYTES : mmap.PAGESIZE]) for start in starts))
