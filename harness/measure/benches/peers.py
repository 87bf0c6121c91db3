"""Times a dataframe on a capture. Prints wall seconds, CPU seconds and the integral of the volts.

Usage: peers.py polars|numpy FOLDER RATE_HZ
"""

import sys
import time
from pathlib import Path

import numpy as np
import polars as pl


def with_polars(folder: Path, rate_hz: float) -> float:
    return float(pl.read_csv(folder / "analog.csv")["Channel 0"].sum()) / rate_hz


def with_numpy(folder: Path, rate_hz: float) -> float:
    volts = np.fromfile(folder / "analog_0.bin", dtype="<f4", offset=48)
    edges_s = np.fromfile(folder / "digital_0.bin", dtype="<f8", offset=44)
    starts = np.concatenate(([0], (edges_s * rate_hz).astype(np.int64)))
    return float(np.add.reduceat(volts, starts).sum(dtype=np.float64)) / rate_hz


peer = {"polars": with_polars, "numpy": with_numpy}[sys.argv[1]]
wall_s, cpu_s = time.perf_counter(), time.process_time()
integral = peer(Path(sys.argv[2]), float(sys.argv[3]))
print(time.perf_counter() - wall_s, time.process_time() - cpu_s, integral)
