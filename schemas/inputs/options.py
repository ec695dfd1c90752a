"""The `input` section of the settings. It imports nothing heavy, so that settings load quickly."""

from pydantic import BaseModel, ConfigDict, Field


class InputOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    topic: str = Field("flows", pattern=r"^[A-Za-z0-9._-]{1,249}$", description="The topic of flow logs.")
    format: str = Field("auto", description="The name of a format, or `auto`.")
    keep: tuple[str, ...] = Field((), description="Input fields copied to `extra`.")
