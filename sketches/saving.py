"""The saved form of a detector: a prefix, a JSON header, the cells as in memory, and a CRC-32."""

import json
import struct
import zlib
from typing import Any

from sketches.state import Cells

MAGIC = b"ISCONNA\n"
VERSION = 1
_PREFIX = struct.Struct("<8sII")  # Magic, version and the header's size. Later versions must keep it.
_CHECKSUM = struct.Struct("<I")


def pack(header: dict[str, Any], cells: Cells) -> bytes:
    text = json.dumps(header).encode()
    head = _PREFIX.pack(MAGIC, VERSION, len(text)) + text
    body = cells.reshape(-1).view("u1").data
    return b"".join([head, body, _CHECKSUM.pack(zlib.crc32(body, zlib.crc32(head)))])


def unpack(data: bytes | bytearray | memoryview) -> tuple[dict[str, Any], memoryview]:
    """The header and the cells' bytes."""
    view = memoryview(data)
    if len(view) < _PREFIX.size + _CHECKSUM.size or view[: len(MAGIC)] != MAGIC:
        raise ValueError("these bytes are not a saved Isconna detector")
    _, version, header_size = _PREFIX.unpack_from(view)
    if version > VERSION:
        raise ValueError(
            f"the detector was saved in format {version} and this release reads up to {VERSION}; upgrade it"
        )
    content = view[: -_CHECKSUM.size]
    if _CHECKSUM.pack(zlib.crc32(content)) != view[-_CHECKSUM.size :]:
        raise ValueError("the saved detector is damaged or cut short: its checksum does not match")
    cells_start = _PREFIX.size + header_size
    return json.loads(bytes(content[_PREFIX.size : cells_start])), content[cells_start:]
