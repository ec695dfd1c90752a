"""The cost of reading each kind of input, against a plain parser: `python -m benchmarks.decoding`.

The peer only parses (orjson, or the csv module). The reader also checks, spells and hashes the nodes.
"""

import csv
import random
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import orjson

from schemas.inputs.messages import MessageReader
from schemas.inputs.options import InputOptions
from tests.support.inputs import AWS_ROW, DST, END, FLOWS, SRC, ZEEK, protobuf_flow

_RECORDS = 10_000
_ZEEK_REST = {"id.orig_p": 49187, "id.resp_p": 443, "proto": "tcp", "service": "ssl", "history": "ShADdFar"}
_ZEEK_REST |= dict.fromkeys(["orig_bytes", "resp_bytes", "missed_bytes", "orig_pkts", "resp_pkts"], 1234)
_ZEEK_REST |= dict.fromkeys(["orig_ip_bytes", "resp_ip_bytes"], 56789)


def _microseconds(work: Callable[[], object]) -> float:
    """A record's share of the best run in a second of them."""
    work()
    runs = []
    while sum(runs) < 1:
        began = time.process_time()
        work()
        runs.append(time.process_time() - began)
    return min(runs) / _RECORDS * 1e6


def main() -> None:
    rng = random.Random(0)
    hosts = [f"10.{rng.randrange(256)}.{rng.randrange(256)}.{rng.randrange(256)}" for _ in range(5000)]
    edges = [(rng.choice(hosts), rng.choice(hosts)) for _ in range(_RECORDS)]

    def spread(sample: bytes) -> list[bytes]:
        return [sample.replace(SRC.encode(), a.encode()).replace(DST.encode(), b.encode()) for a, b in edges]

    def parse_json(values: list[bytes]) -> None:
        for value in values:
            orjson.loads(value)

    def parse_rows(values: list[bytes], delimiter: str = ",") -> None:
        for _ in csv.reader(b"\n".join(values).decode().splitlines(), delimiter=delimiter):
            pass

    native, row = orjson.dumps({"src": SRC, "dst": DST, "ts": END}), f"{SRC},{DST},{END}".encode()
    inputs = {
        "Native JSON, one a message": (spread(native), parse_json),
        "Zeek JSON, one a message": (spread(orjson.dumps(ZEEK | _ZEEK_REST)), parse_json),
        "Native CSV, in one message": ([b"\n".join([b"src,dst,ts", *spread(row)])], parse_rows),
        "AWS rows, one a message": (spread(AWS_ROW.encode()), partial(parse_rows, delimiter=" ")),
        "AWS rows in Vector's message": (spread(FLOWS["aws-vpc in vector"]), parse_json),
        "goflow2 protobuf": ([protobuf_flow(*edge) for edge in edges], None),
    }
    print("| Input | µs a record | Plain parser | Ratio |\n|---|---|---|---|")
    for name, (values, peer) in inputs.items():
        read = partial(MessageReader(InputOptions()).read, values, np.arange(len(values)), lambda _: None)
        assert len(read().flows) == _RECORDS
        ours, plain = _microseconds(read), peer and _microseconds(partial(peer, values))
        print(f"| {name} | {ours:.2f} | " + (f"{plain:.2f} | {ours / plain:.2f} |" if plain else "| |"))


if __name__ == "__main__":
    main()
