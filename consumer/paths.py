"""Checks the files named on the command line before any work begins."""

import os
from collections.abc import Iterable

from consumer.errors import OperatorError


def require_inputs(paths: Iterable[str]) -> None:
    for path in paths:
        if path != "-" and not os.path.exists(path):
            raise OperatorError(f"cannot read {path}: there is no such file")
