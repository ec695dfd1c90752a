"""Gathers settings from a file, the environment and `--set`; each overrides the one before."""

import difflib
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from consumer.errors import SettingsError
from consumer.settings import Settings

ENVIRONMENT_PREFIX = "ISCONNA_"


def setting_fields() -> dict[str, FieldInfo]:
    """Every setting, by its full name."""
    return {
        f"{section}.{key}": field
        for section, holder in Settings.model_fields.items()
        if isinstance(holder.default, BaseModel)
        for key, field in type(holder.default).model_fields.items()
    }


def load_settings(config: Path | None, assignments: Iterable[str], environ: Mapping[str, str]) -> Settings:
    tree = _read_file(config) if config else {}
    for variable, text in sorted(environ.items()):
        if variable.startswith(ENVIRONMENT_PREFIX) and "__" in variable:
            _assign(tree, variable.removeprefix(ENVIRONMENT_PREFIX).lower().replace("__", "."), text)
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals or "." not in name:
            raise SettingsError("--set takes section.key=value, such as --set detector.shards=8")
        _assign(tree, name.strip(), text)
    try:
        return Settings.model_validate(tree)
    except ValidationError as error:
        raise SettingsError(_explain(error)) from None


def _read_file(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"cannot read the settings file {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise SettingsError(f"{path} is not valid TOML in UTF-8: {error}") from None


def _assign(tree: dict[str, Any], name: str, text: str) -> None:
    *tables, key = name.split(".", 2)
    for table in tables:
        tree = tree.setdefault(table, {})
        if not isinstance(tree, dict):
            raise SettingsError(f"cannot set {name}: {table} is not a table")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = text
    field = setting_fields().get(name)
    if len(tables) > 1 and not isinstance(value, str):
        # A client property is text, and a password such as 1_000 must keep its spelling.
        value = text
    elif field and get_origin(field.annotation) is tuple and not isinstance(value, list):
        value = [part.strip() for part in str(value).split(",") if part.strip()]
    tree[key] = value


def _explain(error: ValidationError) -> str:
    problems: dict[str, str] = {}
    for problem in error.errors():
        name = ".".join(map(str, problem["loc"][:2]))
        message = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "extra_forbidden":
            known = setting_fields() if "." in name else Settings.model_fields
            close = difflib.get_close_matches(name, known, n=1)
            message = "no such setting; " + (f"did you mean {close[0]}?" if close else "see docs/settings.md")
        earlier = problems.get(name)
        problems[name] = f"{earlier}, or {message}" if earlier and earlier != message else message
    return "wrong settings: " + "; ".join(
        f"{name}: {text}" if name else text for name, text in problems.items()
    )
