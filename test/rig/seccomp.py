"""Runs a command under a system-call filter. usage: seccomp.py allow|deny ERRNO NUMBER,... COMMAND..."""

import ctypes
import os
import struct
import sys

mode, error, numbers, *command = sys.argv[1:]
ALLOW, REFUSE = 0x7FFF0000, 0x50000 | int(error)
listed, others = (ALLOW, REFUSE) if mode == "allow" else (REFUSE, ALLOW)
steps = [(0x20, 0, 0, 0)]
for number in numbers.split(","):
    steps += [(0x15, 0, 1, int(number)), (0x06, 0, 0, listed)]
steps.append((0x06, 0, 0, others))
code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
program = ctypes.create_string_buffer(struct.pack("HP", len(steps), ctypes.addressof(code)))
prctl, word = ctypes.CDLL(None).prctl, ctypes.c_ulong
assert prctl(38, word(1), word(0), word(0), word(0)) == 0 and prctl(22, word(2), program, word(0), word(0)) == 0
os.execvp(command[0], command)
