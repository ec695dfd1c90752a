"""Explains a run of rejects in one line."""

from collections import Counter

import numpy as np

from schemas.inputs.messages import MessageReader
from schemas.inputs.options import InputOptions
from schemas.inputs.problems import shown
from schemas.reject import Reject

_LARGEST_SAMPLE = 1 << 20


def likely_cause(rejects: list[Reject], options: InputOptions) -> str:
    """The commonest reason, the format or setting that it points to, and a sample."""
    if not rejects:
        return "nothing was rejected"
    reason, _ = Counter(reject.reason for reject in rejects).most_common(1)[0]
    alike = [reject for reject in rejects if reject.reason == reason]
    # The first reject may be a header that was not understood, which says more than its rows do.
    sample = alike[0]
    cause = f"{reason}: {sample.detail}"
    if "looks like" not in cause and (formats := _formats_by_default(alike[:5], options)):
        cause += f"; with the default input settings this reads as {formats}"
    return f"{cause}; sample: {shown(sample.original)}".replace("\n", " ")


def _formats_by_default(rejects: list[Reject], options: InputOptions) -> str:
    if options == InputOptions(topic=options.topic):
        return ""
    values: list[bytes | None] = [reject.original[:_LARGEST_SAMPLE] for reject in rejects]
    decoded = MessageReader(InputOptions(), fast=False).read(values, np.arange(len(values)), lambda _: None)
    return ", ".join(sorted(decoded.formats)) if len(decoded.flows) else ""
