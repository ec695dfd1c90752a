"""Prometheus metrics and health routes for all of one instance's workers."""
