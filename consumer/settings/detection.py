"""Settings for scoring and alerts."""

from typing import ClassVar, Literal

from pydantic import Field

from consumer.settings.section import Section


class DetectorSettings(Section):
    # These shape the state, so they cannot change without a reset.
    SHAPING: ClassVar[tuple[str, ...]] = ("scoring", "variant", "shards", "rows", "cols", "seed")

    scoring: Literal["calibrated", "paper"] = Field("calibrated", description="How records are scored.")
    variant: Literal["eo", "en"] = Field("en", description="Edges only, or edges and nodes.")
    shards: int = Field(8, ge=1, le=4096, description="Independent detectors; the most workers that score.")
    rows: int = Field(2, ge=1, le=16, description="Hash functions in a sketch.")
    cols: int = Field(3000, ge=1, le=2**24, description="Cells in a row of a sketch.")
    zeta: float = Field(0.7, ge=0, lt=1, description="Share of the current count kept at each tick.")
    alpha: float = Field(1, ge=0, description="Weight of the burst score.")
    beta: float = Field(1, ge=0, description="Weight of the width score.")
    gamma: float = Field(0.5, ge=0, description="Weight of the gap score.")
    seed: int = Field(0, ge=0, lt=2**63, description="Seed of the sketches' hash functions.")


class AlertSettings(Section):
    threshold: float | Literal["auto"] = Field("auto", description="A score, or `auto` to learn one.")
    ignore: tuple[str, ...] = Field((), description="Addresses and prefixes that never raise an alert.")
