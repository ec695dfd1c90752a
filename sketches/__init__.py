"""Isconna as a library: anomaly scores for a stream of edges, in fixed memory."""

from sketches.guarantee import AdjustedGTest, chi_squared_cutoff, sketch_size
from sketches.isconna import Isconna, Scores

__all__ = ["AdjustedGTest", "Isconna", "Scores", "chi_squared_cutoff", "sketch_size"]
