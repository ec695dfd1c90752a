"""Scores and alerts for one shard."""
