"""`python -m consumer` is the same as `isconna`."""

import sys

from consumer.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
