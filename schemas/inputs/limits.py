"""What one input may cost. Each limit is far above real use, and past it comes a reject."""

MESSAGE_BYTES = 64 << 20  # Both as sent and decompressed.
MESSAGE_RECORDS = 1_000_000
MESSAGE_REJECTS = 10_000  # What follows them is rejected in one piece.
RECORD_BYTES = 8 << 20  # One line, or one JSON object.
NESTING = 64
VALUES = 500_000  # In one JSON record: parsed, a value can take 30 times the room of its text.
WRAPPINGS = 8
NODE_BYTES = 1024
EXTRA_BYTES = 64 << 10
