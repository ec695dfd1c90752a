"""Settings for scoring and alerts."""

import ipaddress
import math
import re
from typing import Any, ClassVar, Literal

from pydantic import Field, field_validator, model_validator

from consumer.settings.section import Section

_PAPER_COLS = 3000
_MAPPED_IPV4 = ipaddress.IPv6Network("::ffff:0:0/96")


class DetectorSettings(Section):
    # These shape the state, so they cannot change without a reset.
    SHAPING: ClassVar[tuple[str, ...]] = ("scoring", "variant", "shards", "rows", "cols", "seed")

    scoring: Literal["calibrated", "paper"] = Field(
        "calibrated", description="`calibrated` for service, `paper` for the published algorithm exactly."
    )
    variant: Literal["eo", "en"] = Field(
        "en",
        description="`en` watches edges and nodes. `eo` watches edges only, so it misses floods and scans.",
    )
    shards: int = Field(8, ge=1, le=4096, description="Independent detectors; the most workers that score.")
    rows: int = Field(2, ge=1, le=16, description="Hash functions in a sketch.")
    cols: int = Field(
        16_384, ge=1, le=2**24, description=f"Cells in a row of a sketch. With paper scoring: {_PAPER_COLS}."
    )
    zeta: float = Field(0.7, ge=0, lt=1, description="Share of the current count kept at each tick.")
    alpha: float = Field(1, ge=0, description="Weight of the burst score.")
    beta: float = Field(1, ge=0, description="Weight of the width score.")
    gamma: float = Field(0.5, ge=0, description="Weight of the gap score.")
    seed: int = Field(0, ge=0, lt=2**63, description="Seed of the sketches' hash functions.")

    @model_validator(mode="before")
    @classmethod
    def _size_by_scoring(cls, given: Any) -> Any:
        # The paper's score needs collisions: in a wide sketch it gives every newcomer 0.
        if isinstance(given, dict) and given.get("scoring") == "paper":
            return {"cols": _PAPER_COLS} | given
        return given


class AlertSettings(Section):
    threshold: float | Literal["auto"] = Field(
        "auto", description="The score at which an alert fires, or `auto` to learn it from the stream."
    )
    sensitivity: float = Field(
        1, ge=0.01, le=100, description="Divides a learned threshold: 2 gives more alerts, 0.5 fewer."
    )
    ignore: tuple[str, ...] = Field(
        (), description="Addresses and prefixes whose flows are scored but count towards no alert."
    )

    @field_validator("threshold", mode="before")
    @classmethod
    def _positive_or_auto(cls, given: Any) -> Any:
        try:
            if given == "auto" or (not isinstance(given, bool) and 0 < float(given) < math.inf):
                return given
        except (TypeError, ValueError, OverflowError):
            pass
        raise ValueError("must be a number above 0, or auto")

    @field_validator("ignore", mode="before")
    @classmethod
    def _split_text(cls, given: Any) -> Any:
        return given.replace(",", " ").split() if isinstance(given, str) else given

    @field_validator("ignore")
    @classmethod
    def _spell_prefixes(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(map(_prefix, given))


def _prefix(text: str) -> str:
    """Read as nodes are: zeros that pad an IPv4 address mean nothing, nor does mapping it into IPv6."""
    unpadded = text if ":" in text else re.sub(r"\b0+(?=\d)", "", text)
    try:
        network = ipaddress.ip_network(unpadded.strip(), strict=False)
    except ValueError:
        raise ValueError(f"{text!r} is not an address or a prefix such as 10.0.0.0/8 or fd00::/8") from None
    if isinstance(network, ipaddress.IPv6Network) and network.subnet_of(_MAPPED_IPV4):
        return f"{network.network_address.ipv4_mapped}/{network.prefixlen - _MAPPED_IPV4.prefixlen}"
    return str(network)
