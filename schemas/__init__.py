"""Everything that crosses a boundary: input formats, keyed batches and output records."""
