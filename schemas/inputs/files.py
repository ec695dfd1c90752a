"""Reads flow files."""

import gzip
import sys
from collections.abc import Callable, Iterator
from itertools import islice

from schemas.inputs.decoded import Decoded, UnreadableInput
from schemas.inputs.native import Native
from schemas.inputs.options import InputOptions


def read_file(
    path: str, options: InputOptions, progress: Callable[[int], None] | None = None
) -> Iterator[Decoded]:
    try:
        with open(sys.stdin.fileno() if path == "-" else path, "rb") as raw:
            lines = enumerate(gzip.open(raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw, 1)
            header = None
            while batch := list(islice(lines, 65_536)):
                native = Native(options.keep)
                for number, line in batch:
                    if number == 1 and not line.startswith(b"{"):
                        header = line.decode().strip().split(",")
                        native.skipped += 1
                    elif line.strip():
                        native.add(line.rstrip(), header, number, 0, lambda: None)
                if progress and raw.seekable():
                    progress(raw.tell())
                yield native.decoded(len(batch))
    except (OSError, EOFError) as error:
        raise UnreadableInput(f"cannot read {path}: {error}") from None
