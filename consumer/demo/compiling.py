"""Fills numba's cache before the workers start, on two cores, so that a first demo is not a long wait."""

import multiprocessing
import signal

import numpy as np

from consumer.core.detection.detector import Detector
from consumer.settings import Settings
from consumer.warmup import warm_up
from schemas.flows import Flows
from schemas.scored import ScoredWriter


def compile_kernels(settings: Settings) -> None:
    """`warm_up` starts with the readers. By the time it reaches scoring, the helper has cached that."""
    helper = multiprocessing.get_context("spawn").Process(target=_compile_scoring, args=(settings,))
    helper.start()
    try:
        warm_up(settings)
    finally:
        helper.terminate()
        helper.join()


def _compile_scoring(settings: Settings) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends it.
    flows = Flows.build([b"a"], [b"b"], [0])
    Detector(settings.detector, settings.alerts, settings.time.tick_ms).process(
        flows, np.ones(1, np.int64), 1
    )
    ScoredWriter(["demo"]).messages(flows, np.zeros((1, 4)), 1)
