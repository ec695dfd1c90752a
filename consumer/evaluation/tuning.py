"""Searches tick, zeta and the weights on the earlier part of a file, and checks the choice on the rest."""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from consumer.core.pipeline import Pipeline, in_time_order
from consumer.core.shard import Results
from consumer.errors import OperatorError
from consumer.evaluation.incidents import Records
from consumer.evaluation.trial import Figures, Trial
from consumer.logs import log
from consumer.settings import Settings
from schemas.flows import Flows

Choice = dict[str, float]  # Values of settings, by their full names.

_WEIGHTS = ((1, 0, 0), (1, 0.5, 0.25), (1, 1, 0), (1, 1, 0.5), (1, 1, 1), (1, 2, 1))
_AXES: Sequence[Sequence[Choice]] = (
    [{"time.tick_seconds": seconds} for seconds in (1, 10, 30, 60, 120, 300)],
    [{"detector.zeta": zeta} for zeta in (0, 0.3, 0.5, 0.7, 0.9)],
    [
        {"detector.alpha": alpha, "detector.beta": beta, "detector.gamma": gamma}
        for alpha, beta, gamma in _WEIGHTS
    ],
)
_PASSES = 2
_SEARCHED_SHARE = 2 / 3
_LEAST_GAIN = 0.001  # Of AUROC. Another hash seed can move it as much.


@dataclass(frozen=True, slots=True)
class Candidate:
    settings: Choice
    earlier_auroc: float
    later: Figures


@dataclass(frozen=True, slots=True)
class Tuning:
    settings: Choice  # What to use: the best if it held up, and else the current.
    held_up: bool
    current: Candidate
    best: Candidate


class Replay:
    """Keeps a run's flows, so that the file is read once, and may be a pipe."""

    def __init__(self) -> None:
        self._parts: list[Flows] = []

    def record(self, steps: Iterable[list[Results]]) -> Iterator[list[Results]]:
        for step in steps:
            if len(flows := in_time_order(step).flows.packed()):
                flows.rows["ts"], flows.rows["late"] = flows.rows["at"], 0
                self._parts.append(flows)
            yield step

    def run(self, settings: Settings, before_ms: int = 2**62) -> Trial:
        stream = (part.take(np.flatnonzero(part.rows["ts"] < before_ms)) for part in self._parts)
        return Trial.of(Pipeline(settings).run([filter(len, stream)], lambda: time.time_ns() // 1_000_000))


def tune(replay: Replay, baseline: Trial, settings: Settings) -> Tuning:
    """`baseline` is the run under `settings` that `replay` recorded."""
    cut_ms = _cut(baseline.records)
    tree = settings.model_dump()
    current = {name: tree[name.split(".")[0]][name.split(".")[1]] for axis in _AXES for name in axis[0]}
    tried: dict[tuple[float, ...], float] = {}

    def auroc(choice: Choice) -> float:
        if (key := tuple(choice.values())) not in tried:
            ranking = replay.run(_applied(settings, choice), cut_ms).ranking
            tried[key] = ranking.auroc if ranking else 0
            log.info("tried", auroc=round(tried[key], 4), **choice)
        return tried[key]

    best = current
    for axis in [*_AXES] * _PASSES:
        challenger = max((best | change for change in axis), key=auroc)
        if auroc(challenger) >= auroc(best) + _LEAST_GAIN:
            best = challenger

    # The detector runs from the start, so that it meets the later part as the service would.
    before = baseline.since(cut_ms).figures
    after = before if best is current else replay.run(_applied(settings, best)).since(cut_ms).figures
    held_up = (after.auroc or 0) >= (before.auroc or 0) + _LEAST_GAIN
    candidates = Candidate(current, auroc(current), before), Candidate(best, auroc(best), after)
    return Tuning(best if held_up else current, held_up, *candidates)


def _cut(records: Records) -> int:
    """A time that has attacks and other records on both sides."""
    for times in (records["ts"], records["ts"][records["label"]]):
        if len(times):
            cut_ms = int(times[int(len(times) * _SEARCHED_SHARE)])
            earlier = records["ts"] < cut_ms
            if all(
                0 < labels.sum() < len(labels)
                for labels in (records["label"][earlier], records["label"][~earlier])
            ):
                return cut_ms
    raise OperatorError(
        "--tune needs a label column, with attacks and harmless records both early and late in the file"
    )


def _applied(settings: Settings, choice: Choice) -> Settings:
    for name, value in choice.items():
        section, key = name.split(".")
        changed = getattr(settings, section).model_copy(update={key: float(value)})
        settings = settings.model_copy(update={section: changed})
    return settings


def as_toml(tuning: Tuning) -> str:
    """A settings file, with the evidence in its comments."""
    current, best = tuning.current, tuning.best
    if tuning.held_up:
        verdict = "The best settings of the earlier part also did better on the later part. They follow."
    elif best.settings == current.settings:
        verdict = "Nothing tried beat the current settings. They follow."
    else:
        verdict = (
            "The best settings of the earlier part did no better on the later part. The current ones follow."
        )
    rows = [("", "current", "best")]
    rows += [(name, f"{current.settings[name]:g}", f"{best.settings[name]:g}") for name in current.settings]
    rows.append(("Earlier part: AUROC", f"{current.earlier_auroc:.4f}", f"{best.earlier_auroc:.4f}"))
    before, after = current.later.shown(), best.later.shown()
    titles = ("AUROC", "Average precision", "Alerts", "True alerts")
    rows += [(f"Later part: {title}", before[title], after[title]) for title in titles]
    lines = [f"# {title:30}{left:>10}{right:>10}" for title, left, right in rows] + ["#", f"# {verdict}"]
    for section in ("time", "detector"):
        lines += ["", f"[{section}]"]
        prefix = f"{section}."
        lines += [
            f"{name.removeprefix(prefix)} = {value:g}"
            for name, value in tuning.settings.items()
            if name.startswith(prefix)
        ]
    return "\n".join(lines)
