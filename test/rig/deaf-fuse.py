"""A FUSE server that takes requests and never answers them. usage: deaf-fuse.py MOUNTPOINT

It prints a line when the mount is ready, and one for each request that it has taken.
"""

import ctypes
import os
import struct
import sys

INIT, INTERRUPT = 26, 36
device = os.open("/dev/fuse", os.O_RDWR)
options = f"fd={device},rootmode=40000,user_id=0,group_id=0,allow_other"
if ctypes.CDLL(None).mount(b"test", sys.argv[1].encode(), b"fuse.test", 0, options.encode()) != 0:
    sys.exit("cannot mount")
while True:
    _, operation, unique = struct.unpack_from("<2IQ", os.read(device, 2**18))
    if operation == INIT:
        body = struct.pack("<4I2H2I36x", 7, 28, 131072, 1, 64, 48, 131072, 1)
        os.write(device, struct.pack("<IiQ", 16 + len(body), 0, unique) + body)
    if operation != INTERRUPT:
        print("ready" if operation == INIT else "taken", flush=True)
