"""The report's charts, as SVG whose size does not grow with the number of records."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from html import escape

import numpy as np

from consumer.evaluation.incidents import DAY_MS, Incident, Records
from consumer.evaluation.metrics import Floats
from consumer.evaluation.thresholds import SampledDetector
from consumer.logs import printable

_COLUMNS = 500
_LEFT, _TOP, _RIGHT, _BOTTOM = 72, 12, 24, 44
_MINUTES = (1 / 60, 1 / 6, 1, 5, 15, 30, 60, 180, 360, 720, 1440, 2880, 10_080, 43_200)

Marks = Iterable[tuple[float, str]]  # Places on an axis, from 0 to 1, with their labels.


@dataclass(frozen=True, slots=True)
class _Frame:
    """A plot area. Places in it run from 0 to 1, rightwards and upwards."""

    width: int
    height: int

    def x(self, place: float) -> str:
        return f"{_LEFT + place * self.width:.1f}"

    def y(self, place: float) -> str:
        return f"{_TOP + (1 - place) * self.height:.1f}"

    def line(self, style: str, xs: Iterable[float], ys: Iterable[float]) -> str:
        points = (f"{self.x(x)},{self.y(y)}" for x, y in zip(xs, ys, strict=True) if not math.isnan(y))
        return f'<polyline class="{style}" points="{" ".join(points)}"/>'

    def bars(self, style: str, xs: Floats, bottoms: Floats, tops: Floats) -> str:
        strokes = (
            f"M{self.x(x)} {self.y(bottom)}V{self.y(top)}"
            for x, bottom, top in zip(xs, bottoms, tops, strict=True)
            if top > bottom
        )
        return f'<path class="{style}" stroke-width="{self.width / len(xs):.2f}" d="{"".join(strokes)}"/>'

    def svg(self, x_title: str, x_marks: Marks, y_title: str, y_marks: Marks, content: str) -> str:
        parts = []
        for place, label in x_marks:
            parts.append(self.line("grid", [place, place], [0, 1]))
            parts.append(f'<text x="{self.x(place)}" y="{self.y(0)}" dy="17">{label}</text>')
        for place, label in y_marks:
            parts.append(self.line("grid", [0, 1], [place, place]))
            parts.append(f'<text class="end" x="{_LEFT - 6}" y="{self.y(place)}" dy="4">{label}</text>')
        parts.append(f'<text x="{self.x(0.5)}" y="{self.y(0)}" dy="37">{x_title}</text>')
        parts.append(f'<text transform="translate(12 {self.y(0.5)}) rotate(-90)">{y_title}</text>')
        box = f"0 0 {_LEFT + self.width + _RIGHT} {_TOP + self.height + _BOTTOM}"
        label = f"{y_title} against {x_title}"
        return f'<svg viewBox="{box}" role="img" aria-label="{label}">{"".join(parts)}{content}</svg>'


def curve(x_title: str, xs: Floats, y_title: str, ys: Floats) -> str:
    """A curve in the unit square, of which only points about a pixel apart are kept."""
    frame = _Frame(400, 260)
    travelled = np.cumsum(np.abs(np.diff(xs, prepend=0)) + np.abs(np.diff(ys, prepend=0)))
    kept = np.append(np.unique(travelled // (travelled[-1] / _COLUMNS), return_index=True)[1], -1)
    marks = [(fifth / 5, f"{fifth / 5:g}") for fifth in range(6)]
    return frame.svg(x_title, marks, y_title, marks, frame.line("curve", xs[kept], ys[kept]))


def timeline(
    records: Records, alerts: Sequence[tuple[Incident, str]], shards: Sequence[SampledDetector]
) -> str:
    """The highest score of each stretch of time, the thresholds, and alerts, each with its style."""
    frame = _Frame(2 * _COLUMNS, 320)
    start = int(records["ts"][0])
    span = int(records["ts"][-1]) - start + 1
    middles = (np.arange(_COLUMNS) + 0.5) / _COLUMNS
    highest = np.zeros((2, _COLUMNS))
    columns = (records["ts"] - start) * _COLUMNS // span
    np.maximum.at(highest, (records["label"].astype(np.intp), columns), records["score"])
    thresholds = np.array([shard.thresholds_at(start + middles * span) for shard in shards])
    lowest_threshold, highest_threshold = np.fmin.reduce(thresholds), np.fmax.reduce(thresholds)
    peak = np.nanmax([highest.max(), *highest_threshold, *(incident.alert.score for incident, _ in alerts)])
    decades = max(1, math.ceil(math.log10(1 + peak)))

    def height(scores: Floats) -> Floats:
        return np.log10(1 + scores) / decades

    floor = np.zeros(_COLUMNS)
    content = [
        frame.bars("attack", middles, floor, height(highest[1])),
        frame.bars("score", middles, floor, height(highest[0])),
        frame.line("threshold", middles, height(lowest_threshold)),
        frame.line("threshold", middles, height(highest_threshold)),
    ]
    peaks = height(np.array([incident.alert.score for incident, _ in alerts]))
    for number, ((incident, style), y) in enumerate(zip(alerts, peaks, strict=True), 1):
        centre = f'cx="{frame.x(max(0, incident.start_ms - start) / span)}" cy="{frame.y(y)}"'
        content.append(
            f'<a href="#alert-{number}"><circle class="{style}" {centre} r="4">'
            f"<title>{escape(printable(incident.alert.summary))}</title></circle></a>"
        )
    powers = range(decades, 0, -math.ceil(decades / 8))
    y_marks = [
        (0.0, "0"),
        *((power / decades, f"{10**power:,}" if power < 6 else f"1e{power}") for power in powers),
    ]
    return frame.svg("time (UTC)", _time_marks(start, span), "score", y_marks, "".join(content))


def _time_marks(start: int, span: int) -> Marks:
    steps = (round(minutes * 60_000) for minutes in _MINUTES)
    step = next((step for step in steps if span / step <= 10), span // 8)
    style = "%H:%M:%S" if step < 60_000 else "%H:%M" if span < DAY_MS else "%d %b %H:%M"
    for ms in range(start + -start % step, start + span, step):
        yield (ms - start) / span, format(moment(ms), "%Y-%m-%d" if step >= DAY_MS else style)


def moment(ms: int) -> datetime:
    return datetime.fromtimestamp(ms / 1000, UTC)
