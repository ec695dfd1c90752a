"""Explains a run of rejects in one line."""

from collections import Counter

from schemas.inputs.options import InputOptions
from schemas.reject import Reject


def likely_cause(rejects: list[Reject], options: InputOptions) -> str:
    if not rejects:
        return "nothing was rejected"
    reason, _ = Counter(reject.reason for reject in rejects).most_common(1)[0]
    sample = next(reject for reject in rejects if reject.reason == reason)
    return f"{reason}: {sample.detail} (input.format is {options.format}); sample: {sample.original[:120]!r}"
