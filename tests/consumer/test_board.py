from collections import Counter

from consumer.board import Board, WorkerReport


def test_lag_without_progress_is_unhealthy_though_the_worker_lives():
    board = Board(workers=2, stall_seconds=60)
    board.post(0, WorkerReport(ready=True, moving=True))
    assert board.stall() is None and not board.ready()
    board.post(1, WorkerReport(ready=True, moving=True, stuck_seconds=61))
    assert board.ready() and "worker 1 has lag" in board.stall()
    board.post(1, WorkerReport(ready=True, moving=True))
    assert board.stall() is None


def test_totals_outlive_a_worker():
    board = Board(workers=1, stall_seconds=60)
    board.post(0, WorkerReport(ready=True, counts=Counter(scored=5)))
    board.worker_died(0)
    board.post(0, WorkerReport(counts=Counter(scored=2)))
    assert board.totals() == {"scored": 7, "worker_restarts": 1} and not board.ready()
