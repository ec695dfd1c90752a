"""Reads each record's label from its `extra`."""

import re
from collections import Counter
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from consumer.evaluation.metrics import Labels
from schemas.flows import Bytes, Flows, Rows, node_key
from schemas.jit import compiled

FIELDS = ("label", "Label")
_HARMLESS_LABELS = {"", "-", "false", "no", "none", "null", "nan"}
_HARMLESS_WORDS = {"benign", "normal", "background"}


class LabelReader:
    def __init__(self) -> None:
        self.found = False  # Whether any record had the field.
        self.attacks: Counter[str] = Counter()  # Records under each label that was taken for an attack.

    def read(self, flows: Flows) -> Labels:
        """True for attacks. Each distinct label is parsed once."""
        keys = _extra_keys(flows.rows, flows.text)
        _, firsts, groups, sizes = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
        verdicts = [
            self._judge(flows.extra(first), int(size)) for first, size in zip(firsts, sizes, strict=True)
        ]
        return np.array(verdicts, np.bool_)[groups]

    def _judge(self, extra: bytes, records: int) -> bool:
        labels = list(orjson.loads(extra or b"{}").values())
        self.found |= bool(labels)
        if not labels or not is_attack(labels[0]):
            return False
        self.attacks[str(labels[0])] += records
        return True


def is_attack(label: Any) -> bool:
    text = str(label).strip().lower()
    if text in _HARMLESS_LABELS:
        return False
    try:
        return float(text) != 0
    except ValueError:
        return _HARMLESS_WORDS.isdisjoint(re.findall("[a-z]+", text))


@compiled
def _extra_keys(rows: Rows, text: Bytes) -> NDArray[np.uint64]:
    keys = np.empty(len(rows), np.uint64)
    for index, row in enumerate(rows):
        start = np.int64(row["start"]) + np.int64(row["src_size"]) + np.int64(row["dst_size"])
        keys[index] = node_key(text, int(start), int(np.int64(row["extra_size"])))
    return keys
