"""Readers of flow logs, for Kafka messages and files alike."""
