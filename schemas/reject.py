"""The reject record: what could not be read, why, and its original bytes."""

import base64
import gzip
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import orjson

MAX_ENCODED_BYTES = 900_000  # Under Kafka's default message limit, with room for its framing.
_MAX_DETAIL_CHARACTERS = 2_000
_CUT_BYTES = 65_536


@dataclass(frozen=True, slots=True)
class Reject:
    offset: int
    item: int
    reason: str
    detail: str
    original: bytes
    cut: bool = False  # The reader kept only the beginning of the original.


def encode_reject(reject: Reject, record_id: str) -> bytes:
    """One line of JSON under `MAX_ENCODED_BYTES`, with the original in the plainest form that fits."""
    head = {
        "id": printable_detail(record_id),
        "reason": reject.reason,
        "detail": printable_detail(reject.detail),
        "size": len(reject.original),
    }
    for encoding, text in _spellings(reject.original):
        line = orjson.dumps({**head, "truncated": reject.cut, "encoding": encoding, "original": text})
        if len(line) < MAX_ENCODED_BYTES:
            return line
    encoding, text = next(_spellings(reject.original[:_CUT_BYTES]))
    return orjson.dumps({**head, "truncated": True, "encoding": encoding, "original": text})


def recover_original(record: Mapping[str, Any]) -> bytes:
    """The bytes of a parsed reject record: all of them, or their beginning if it is `truncated`."""
    text: str = record["original"]
    if record["encoding"] == "utf-8":
        return text.encode()
    data = base64.b64decode(text)
    return gzip.decompress(data) if record["encoding"] == "gzip+base64" else data


def _spellings(original: bytes) -> Iterator[tuple[str, str]]:
    if len(original) < MAX_ENCODED_BYTES:
        with suppress(UnicodeDecodeError):
            yield "utf-8", original.decode()
        yield "base64", base64.b64encode(original).decode()
    if compressed := _compress(original):
        yield "gzip+base64", base64.b64encode(compressed).decode()


def _compress(original: bytes) -> bytes | None:
    """Gives up as soon as the result cannot fit, so that a huge reject costs little time."""
    compressor = zlib.compressobj(wbits=31)
    compressed = b""
    for start in range(0, len(original), _CUT_BYTES):
        compressed += compressor.compress(original[start : start + _CUT_BYTES])
        if len(compressed) > MAX_ENCODED_BYTES:
            return None
    return compressed + compressor.flush()


def printable_detail(text: str) -> str:
    # File names can hold lone surrogates, which JSON cannot.
    return text[:_MAX_DETAIL_CHARACTERS].encode(errors="backslashreplace").decode()
