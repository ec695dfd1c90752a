"""Measures detection on a file, against its labels where it has them."""
