"""The recording of `tables` as COMTRADE."""

import struct

import numpy as np

from tests.support.tables import DEGREES, FRAMES, MAGNITUDES

CONFIG = """\
Export,1,2013
6,4A,2D
1,Zürich:V,Pm,,kV,0.00025,79,0,-32767,32767,1,1,P
2,Zürich:V,Pa,,Degrees,0.25,0,0,-32767,32767,1,1,P
3,Zürich:IM,,,A,0.0025,0,0,-32767,32767,500,5,S
4,Zürich:IA,,,Rads,0.004363323129985824,0,0,-32767,32767,1,1,P
1,Zürich:CB,B0,,0
2,Zürich:DTVLD,SF,,0
50
1
25,40
15/01/2026,13:30:00.000000
15/01/2026,13:30:00.000000
{kind}
1000
+1,+1
0,0
"""
CODES = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}


def samples():
    counts = np.c_[MAGNITUDES[:, 0] - 79_000, DEGREES[:, 0], MAGNITUDES[:, 1], DEGREES[:, 1]] * 4
    return [[frame + 1, 40 * frame, *map(round, counts[frame]), 1, 0] for frame in range(FRAMES)]


def packed(kind, rows):
    if kind == "ASCII":
        return "".join(",".join(map(str, row)) + "\r\n" for row in rows).encode()
    return b"".join(struct.pack(f"<II4{CODES[kind]}H", *row[:6], row[6] | row[7] << 1) for row in rows)
