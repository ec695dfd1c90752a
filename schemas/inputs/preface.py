"""The line with which `isconna publish` tells the service how it read a file.

    #isconna/1 {"timezone":"Europe/Paris","date_order":"day-first"}

It is a message's first line, holds for that message alone, and is left out where all is default.
"""

import re

import orjson

from schemas.inputs.declaration import DateOrder
from schemas.inputs.options import InputOptions
from schemas.inputs.problems import Problem

PREFIX = b"#isconna/"
_LINE = re.compile(rb"#isconna/1 (\{[^\n]{0,16384})\n")
_SETTINGS = {
    "format",
    "src_field",
    "dst_field",
    "time_field",
    "columns",
    "timezone",
    "date_order",
    "time_unit",
}


def write_preface(options: InputOptions, inferred_order: DateOrder | None) -> bytes:
    settings = options.model_dump(include=_SETTINGS, exclude_defaults=True)
    if inferred_order:
        settings["date_order"] = inferred_order
    # The line also says that the text is UTF-8 by now.
    return b"#isconna/1 %b\n" % orjson.dumps(settings) if settings or options.encoding != "utf-8" else b""


def split_preface(message: bytes) -> tuple[bytes, bytes]:
    """Its settings as JSON, and the rest of the message."""
    match = _LINE.match(message)
    if match is None:
        raise Problem(
            "unknown_format", "the #isconna line is damaged, or from a later release of isconna publish"
        )
    return match[1], message[match.end() :]


def apply_preface(options: InputOptions, settings: bytes) -> InputOptions:
    try:
        given = orjson.loads(settings)
        if given.keys() <= _SETTINGS:
            return InputOptions.model_validate({**options.model_dump(exclude={"encoding"}), **given})
    except ValueError:
        pass
    raise Problem("malformed", "the #isconna line holds settings that are not valid")
