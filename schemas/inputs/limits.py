"""What one input may cost. Each limit is far above real use, and past it comes a reject."""

MESSAGE_BYTES = 64 << 20  # Both as sent and decompressed.
MESSAGE_RECORDS = 1_000_000
MESSAGE_REJECTS = 10_000  # What follows them is rejected in one piece.
RECORD_BYTES = 8 << 20  # One line, or one JSON object.
NESTING = 64
CONTAINERS = 200_000  # Objects and arrays in one record: each takes 30 times its text in memory.
WRAPPINGS = 8
NODE_BYTES = 1024
EXTRA_BYTES = 64 << 10
