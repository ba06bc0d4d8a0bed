"""Prints the resident bytes of each file named on stdin, between NULs. usage: page-cache.py count|drop|reclaim

It is Python, so that the addon is checked by code that it does not share.

A kernel with proactive reclaim takes single clean pages at random. It leaves a shadow entry for each, which cachestat
counts, while POSIX_FADV_DONTNEED leaves none. So a page counts here from when it is read until someone drops it.
"""

import ctypes
import mmap
import os
import re
import sys

SYS_CACHESTAT, MADV_PAGEOUT = 451, 21
libc = ctypes.CDLL(None)
with open("/proc/self/mountinfo", "rb") as mounts:
    UPPER_LAYERS = re.findall(rb"^(?:\S+ ){4}(\S+) .* - overlay .*upperdir=(/[^,\n]+)", mounts.read(), re.M)


def beneath_overlay(path):
    """cachestat sees nothing through overlayfs, whose pages belong to the layer's file."""
    for point, upper in UPPER_LAYERS:
        if path.startswith(point + b"/") and os.path.exists(upper + path[len(point) :]):
            return upper + path[len(point) :]
    return path


def reclaimed_pages(fd):
    """0 where the kernel has no cachestat."""
    whole, counts = (ctypes.c_uint64 * 2)(), (ctypes.c_uint64 * 5)()
    libc.syscall(ctypes.c_long(SYS_CACHESTAT), ctypes.c_long(fd), whole, counts, ctypes.c_long(0))
    return counts[3]


def present_pages(fd):
    with mmap.mmap(fd, 0, access=mmap.ACCESS_COPY) as mapping:
        pages = (ctypes.c_ubyte * -(-len(mapping) // mmap.PAGESIZE))()
        address = ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(mapping)))
        assert libc.mincore(address, ctypes.c_size_t(len(mapping)), pages) == 0
    return sum(page & 1 for page in pages)


def resident_pages(fd):
    while True:
        reclaimed, present = reclaimed_pages(fd), present_pages(fd)
        if reclaimed == reclaimed_pages(fd):
            return present + reclaimed


def reclaim(fd):
    with mmap.mmap(fd, 0, access=mmap.ACCESS_READ) as mapping:
        mapping.read()
        mapping.madvise(MADV_PAGEOUT)


for path in sys.stdin.buffer.read().split(b"\0"):
    fd = os.open(beneath_overlay(path), os.O_RDONLY)
    if sys.argv[1] == "drop":
        os.fdatasync(fd)
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
    if sys.argv[1] == "reclaim":
        reclaim(fd)
    print(resident_pages(fd) * mmap.PAGESIZE)
    os.close(fd)
