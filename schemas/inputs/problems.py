"""Why a record cannot be read."""

from typing import Literal

Reason = Literal[
    "malformed",
    "unknown_format",
    "missing_field",
    "bad_node",
    "bad_time",
    "no_time",
    "ambiguous_date",
    "bad_encoding",
    "too_large",
    "too_deep",
]


class Problem(Exception):
    """Turns one record into a reject. The detail names the cause and, where one helps, the setting."""

    def __init__(self, reason: Reason, detail: str) -> None:
        self.reason = reason
        self.detail = detail


def bad_encoding(what: str) -> Problem:
    return Problem(
        "bad_encoding", f"{what} is not UTF-8; set input.encoding to its code page, such as cp1252"
    )


def shown(value: object) -> str:
    """A value from a record, short and with control characters spelled out."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "an array"
    if isinstance(value, str | bytes) and len(value) > 120:
        return f"{value[:120]!r}..."
    return repr(value)
