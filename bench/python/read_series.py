"""Reads numbered files in turn. It neither lists their folder nor has their names on its command line.

usage: read_series.py FOLDER COUNT
"""

import sys

folder: str = sys.argv[1]
for number in range(int(sys.argv[2])):
    with open(f"{folder}/frame-{number:05}.raw", "rb") as file:
        file.read()
