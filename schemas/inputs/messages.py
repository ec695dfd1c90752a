"""Reads Kafka messages."""

from collections.abc import Callable
from functools import partial

from schemas.flows import Ints
from schemas.inputs.decoded import Decoded
from schemas.inputs.native import Native
from schemas.inputs.options import InputOptions


class MessageReader:
    def __init__(self, options: InputOptions) -> None:
        self._options = options

    def read(
        self, values: list[bytes | None], offsets: Ints, kafka_time: Callable[[int], int | None]
    ) -> Decoded:
        native = Native(self._options.keep)
        for index, value in enumerate(values):
            native.skipped += not value
            for item, line in enumerate((value or b"").splitlines()):
                native.add(line, None, int(offsets[index]), item, partial(kafka_time, index))
        return native.decoded(len(values))
