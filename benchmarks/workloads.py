"""A data set's flows as Kafka messages."""

import functools
import gzip
import itertools
from collections.abc import Iterable, Iterator

from benchmarks.table import Data

Flow = tuple[bytes, bytes, bytes]  # The source, the destination and epoch seconds, as the file spells them.

PACK = 1000
_STATES = (b"SF", b"SF", b"S0", b"SF", b"REJ", b"RSTO", b"SF")
_ZEEK = (
    b'{"ts":%.6f,"uid":"C%017x","id.orig_h":"%b","id.orig_p":%d,"id.resp_h":"%b","id.resp_p":%d,'
    b'"proto":"tcp","service":"http","duration":0.%06d,"orig_bytes":%d,"resp_bytes":%d,"conn_state":"%b",'
    b'"local_orig":true,"local_resp":false,"missed_bytes":0,"history":"ShADadFf","orig_pkts":%d,'
    b'"orig_ip_bytes":%d,"resp_pkts":%d,"resp_ip_bytes":%d}'
)


@functools.lru_cache(maxsize=1)
def flows(data: Data) -> list[Flow]:
    shared: dict[bytes, bytes] = {}
    with gzip.open(data.path) as file:
        rows = (
            line.split(b",", 3)[:3] for line in itertools.islice(file, 1, data.records and data.records + 1)
        )
        return [tuple(map(shared.setdefault, row, row)) for row in rows]


def native(records: Iterable[Flow]) -> Iterator[bytes]:
    return map(b'{"src":"%b","dst":"%b","ts":%b}'.__mod__, records)


def zeek(records: Iterable[Flow]) -> Iterator[bytes]:
    """Zeek's conn log. The fields that the data sets lack vary, so that messages compress as real ones do."""
    for index, (src, dst, seconds) in enumerate(records):
        noise = index * 0x9E3779B97F4A7C15 % 2**64
        sent, received, micros = noise % 1499, noise % 60_013, noise % 999_983
        yield _ZEEK % (
            *(
                float(seconds) - micros / 1e6,
                noise,
                src,
                1024 + noise % 64_007,
                dst,
                (80, 443, 53)[noise % 3],
            ),
            *(micros, sent, received, _STATES[noise % 7], 4 + sent // 500, sent + 216),
            *(3 + received // 1400, received + 164),
        )


def packed(lines: Iterator[bytes]) -> Iterator[bytes]:
    while message := b"\n".join(itertools.islice(lines, PACK)):
        yield message


def repeated(records: list[Flow], times: int) -> Iterator[Flow]:
    """The stream again and again, each round starting a minute after the last ended."""
    spellings = {seconds for _, _, seconds in records}
    period = int(float(records[-1][2]) - float(records[0][2])) + 60
    for turn in range(times):
        shifted = {seconds: b"%d" % (float(seconds) + turn * period) for seconds in spellings}
        yield from ((src, dst, shifted[seconds]) for src, dst, seconds in records)


def pairs_in_turn(count: int, pairs: int) -> Iterator[Flow]:
    """Flows at 1,000 a second, between pairs of hosts that take turns."""
    for index in range(count):
        pair = index % pairs
        host = b"%d.%d.%d" % (pair >> 16, pair >> 8 & 255, pair & 255)
        yield b"10." + host, b"11." + host, b"%d" % (1_700_000_000 + index // 1000)
