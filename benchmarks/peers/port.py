"""The authors' numba port (PyPI `isconna`) in a jitted loop. As a program, it scores a CSV file."""

import sys
import time

import numba
import numpy as np
from Isconna import EdgeNodeCore, EdgeOnlyCore


def make_port(variant):
    return {"eo": EdgeOnlyCore, "en": EdgeNodeCore}[variant](2, 3000, 0.7)


@numba.njit
def drive_port(core, src, dst, ticks):
    scores = np.empty(len(ticks))
    for i in range(len(ticks)):
        scores[i] = core.Call(src[i], dst[i], ticks[i], 1.0, 1.0, 0.5)
    return scores


def main():
    """Prints the number of records, and the seconds spent compiling, which the port cannot cache."""
    import pandas as pd

    began = time.perf_counter()
    drive_port(make_port("en"), *np.ones((3, 1), np.int64))
    compiling = time.perf_counter() - began
    flows = pd.read_csv(
        sys.argv[1], usecols=["src", "dst", "ts"], dtype={"src": "category", "dst": "category"}
    )
    src, dst = (flows[name].cat.codes.to_numpy(np.int64, copy=True) for name in ("src", "dst"))
    ticks = pd.factorize(flows["ts"].to_numpy() // 60)[0] + 1
    print(len(drive_port(make_port("en"), src, dst, ticks)), compiling)


if __name__ == "__main__":
    main()
