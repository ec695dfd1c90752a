"""Follows subjects from record to record, and decides when an alert fires and resolves.

    (absent) --nears the threshold--> WATCHED --crosses it--> FIRING --> OPEN
    (absent) <--quiet---------------- WATCHED <-- RESOLVING <--quiet---- OPEN

The shard of a source answers for that source. The shard of a destination answers for that destination
and its edges. An edge stands back when one of its nodes scores higher or its destination is under alert.
Time moves one tick at a time while there are subjects, so that no result depends on how it is told.
"""

from typing import Any

import numpy as np

from consumer.core.detection import subjects as table_of
from consumer.core.detection.subjects import FIRING, OPEN, RESOLVING, WATCHED, count_peer, find, subject_key
from consumer.core.detection.threshold import add_sample, enter_tick, strike_out
from schemas import flows
from schemas.flows import Bytes, Ints, Rows
from schemas.jit import inlined
from sketches.calibrated import BURST, COUNT, CURRENT, EXPECTED, GAP, LEVEL, WIDTH, Readings
from sketches.calibrated_cell import LEAST_MEAN
from sketches.hashing import DESTINATION, EDGE, SOURCE
from sketches.jit import kernel
from sketches.state import Floats

QUIET_TICKS = 7
WATCH_TICKS = 2
# An alert that comes back a second time within this many ticks waits that pause out, so it stops flapping.
RELAPSE_TICKS = 90
LEAP = 4.0  # A watched score that grows this many times in a tick is a new episode.
LEAST_BURST = 0.5  # Below this there are no more flows than usual.
LEAST_BURST_BY_PAPER = (
    15.0  # The paper's score is high for any busy host, so a learned threshold asks for more.
)
_NOBODY = np.uint64(0)


@kernel
def track(
    tables: Rows,
    thresholds: Rows,
    subjects: Rows,
    rows: Rows,
    text: Bytes,
    ticks: Ints,
    blame: Floats,
    readings: Readings,
    begin: int,
    until: int,
) -> int:
    """Follow the records from `begin`, then let time reach `until`. Stop early if there is news.

    Returns the records done. A subject that is FIRING belongs to the last of them.
    """
    table, threshold = tables[0], thresholds[0]
    for index in range(begin, len(ticks) + 1):
        tick = ticks[index] if index < len(ticks) else until
        while (table.tick < tick and not table.news) or not threshold.fire:
            if threshold.fire:
                _pass_time(table, threshold, subjects, tick)
            enter_tick(threshold, table.tick)
        if table.news or index == len(ticks):
            return index
        scores = _scores(threshold, blame, readings, index)
        if not table.size and max(scores) < threshold.watch:
            continue
        row, covered = rows[index], False
        for scope in range(len(blame) - 1, -1, -1):
            if not row.role & (flows.SOURCE if scope == SOURCE else flows.DESTINATION):
                continue
            src = _NOBODY if scope == DESTINATION else row.src_key
            key, score = subject_key(scope, src, _NOBODY if scope == SOURCE else row.dst_key), scores[scope]
            place = find(table, subjects, key)
            is_open = place >= 0 and subjects[place].state == OPEN
            if scope == DESTINATION and is_open:
                score, covered = max(score, scores[EDGE]), True
            elif scope == EDGE and not is_open and (covered or score < max(scores)):
                score = 0.0
            if place < 0 and score >= threshold.watch:
                place = _admit(table, threshold, subjects, key, scope, score)
            if place >= 0:
                _count(subjects[place], threshold, row, text, readings, index, score, tick)
                if score >= threshold.keep:
                    _judge(subjects[place], table, threshold, row, readings, index, score)
                covered |= scope == DESTINATION and subjects[place].state == FIRING
    return len(ticks)


@inlined
def _scores(threshold: Any, blame: Floats, readings: Readings, index: int) -> tuple[float, float, float]:
    """Of the edge, the source and the destination, less those that make no case for an alert."""
    edge, source, destination = blame[EDGE, index], 0.0, 0.0
    least = 0.0 if threshold.by_paper and threshold.fixed else LEAST_BURST
    for node in range(SOURCE, len(blame)):
        score = blame[node, index]
        if score >= threshold.watch and readings[node, BURST, index] < least:
            # Rhythm belongs to edges, or one beacon would raise three alerts.
            if 2 * readings[EDGE, CURRENT, index] > readings[node, CURRENT, index]:
                edge = max(edge, score)
            score = 0.0
        source, destination = (score, 0.0) if node == SOURCE else (source, score)
    if readings[EDGE, BURST, index] < least:
        # Rhythm alone may fire an alert, but is not watched and keeps none open below the threshold.
        edge = 0.0 if edge < threshold.fire or threshold.by_paper else edge
    return edge, source, destination


@inlined
def _pass_time(table: Any, threshold: Any, subjects: Rows, until: int) -> None:
    for place in range(table.size):
        subject = subjects[place]
        if subject.hot_tick == table.tick:
            subject.earlier_peak = subject.peak
            if not (subject.loud or threshold.fixed):
                add_sample(threshold, subject.key, subject.peak, table.tick)
        if subject.state == OPEN and subject.expires <= table.tick:
            subject.state = RESOLVING
            table.news += 1
    table.tick = table.tick + 1 if table.size else until
    table_of.drop_expired(table, subjects)


@inlined
def _admit(table: Any, threshold: Any, subjects: Rows, key: np.uint64, scope: int, score: float) -> int:
    crosses = score >= threshold.fire
    if table.size < (table_of.CAPACITY if crosses else table_of.MOST_WATCHED):
        return table_of.add(table, subjects, key, scope)
    if crosses and key != table.last_without_room:
        table.overflowed += 1
        table.last_without_room = key
    return -1


@inlined
def _count(
    subject: Any,
    threshold: Any,
    row: Any,
    text: Bytes,
    readings: Readings,
    index: int,
    score: float,
    tick: int,
) -> None:
    scope, hot = subject.scope, score >= threshold.watch
    level = readings[scope, LEVEL, index]
    if hot and subject.state == WATCHED and _begins_episode(subject, score, tick):
        # The flows that led up to this one are known only to the sketch.
        excess = readings[scope, CURRENT, index] - readings[scope, EXPECTED, index]
        subject.flows, subject.usual_flows = max(readings[scope, COUNT, index], excess + level), level
        subject.first_tick, subject.start_ms = tick, row.at
        subject.peak = subject.earlier_peak = 0
        for place in range(table_of.PEERS):
            subject.peer_flows[place] = 0
    else:
        subject.flows += 1
        subject.usual_flows += level if tick != subject.counted_tick else 0
    subject.counted_tick = tick
    if not hot:
        return
    subject.hot_tick, subject.peak = tick, max(subject.peak, score)
    if subject.state == WATCHED:
        subject.expires = max(subject.expires, tick + WATCH_TICKS)
    if score >= threshold.learned and tick > threshold.warm_until and not subject.loud:
        subject.loud = True
        strike_out(threshold, subject.key)
    if scope != EDGE:
        # A newcomer's first flow ranks above any number of flows that are usual for their edge.
        rank = readings[EDGE, CURRENT, index] - 2 * (readings[EDGE, EXPECTED, index] - LEAST_MEAN)
        start, src_size = np.int64(row.start), np.int64(row.src_size)
        if scope == SOURCE:
            count_peer(subject, row.dst_key, rank, text, start + src_size, np.int64(row.dst_size))
        else:
            count_peer(subject, row.src_key, rank, text, start, src_size)


@inlined
def _begins_episode(subject: Any, score: float, tick: int) -> bool:
    if not subject.hot_tick or tick > subject.hot_tick + WATCH_TICKS:
        return True
    return bool(tick > subject.first_tick + WATCH_TICKS and score > LEAP * subject.earlier_peak)


@inlined
def _judge(
    subject: Any, table: Any, threshold: Any, row: Any, readings: Readings, index: int, score: float
) -> None:
    if subject.state == WATCHED:
        scope, needs_burst = subject.scope, threshold.by_paper and not threshold.fixed
        if score < threshold.fire or (needs_burst and readings[scope, BURST, index] < LEAST_BURST_BY_PAPER):
            return
        if table.open >= table_of.MOST_OPEN:
            table.overflowed += not subject.turned_away
            subject.turned_away = True
            return
        subject.rhythm = (
            readings[scope, WIDTH, index] + readings[scope, GAP, index] > readings[scope, BURST, index]
            and readings[scope, CURRENT, index] < 2 * readings[scope, EXPECTED, index]
        )
        relapses = subject.rounds >= 2 and not threshold.fixed
        subject.patience = QUIET_TICKS + (
            min(table.tick - subject.kept_tick, RELAPSE_TICKS) if relapses else 0
        )
        subject.state, subject.threshold = FIRING, threshold.fire
        subject.rounds += 1
        table.open += 1
        table.news += 1
    subject.kept_tick, subject.expires = table.tick, table.tick + subject.patience
    subject.end_ms, subject.observed, subject.expected = row.at, subject.flows, subject.usual_flows
