"""Writes the tables of docs/settings.md from the code: `python -m tests.support.settings_page`."""

import json
from itertools import groupby
from pathlib import Path
from typing import Literal, get_args, get_origin

from consumer.settings import Settings
from consumer.settings.load import setting_fields

PAGE = Path(__file__).parents[2] / "docs" / "settings.md"
MARK = "<!-- `make settings-page` writes everything below from the code. -->\n"
_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def refreshed_page():
    lines = [PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK.rstrip()]
    shaping = Settings().shape()
    for section, fields in groupby(setting_fields().items(), lambda item: item[0].partition(".")[0]):
        lines += ["", f"## {section}", "", "| Setting | Default | Values | Meaning |", "|---|---|---|---|"]
        for name, field in fields:
            meaning = field.description + (" Changing it takes a reset." if name in shaping else "")
            lines.append(f"| `{name}` | {_default(field)} | {_values(field)} | {meaning} |")
    return "\n".join(lines) + "\n"


def _default(field):
    value = field.get_default(call_default_factory=True)
    return "unset" if value is None else f"`{json.dumps(value)}`"


def _values(field):
    if get_origin(field.annotation) is Literal:
        return ", ".join(f"`{choice}`" for choice in get_args(field.annotation))
    limits = [(sign, getattr(rule, name, None)) for rule in field.metadata for name, sign in _BOUNDS.items()]
    return ", ".join(f"{sign} {limit:,}".removesuffix(".0") for sign, limit in limits if limit is not None)


if __name__ == "__main__":
    PAGE.write_text(refreshed_page(), encoding="utf-8")
