"""Reads the manual, so that tests follow what it says and not a copy."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def section(page, heading):
    return (DOCS / page).read_text(encoding="utf-8").split(f"\n## {heading}\n")[1].partition("\n## ")[0]


def table(page, heading):
    """The cells of each row below the header, without backticks."""
    rows = [line for line in section(page, heading).splitlines() if line.startswith("| ")]
    return [[cell.strip() for cell in row.replace("`", "").split("|")[1:-1]] for row in rows[1:]]


def code_blocks(page, heading, language):
    return re.findall(rf"```{language}\n(.*?)```", section(page, heading), re.DOTALL)
