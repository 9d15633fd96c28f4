"""`python -m modulant`."""

import sys

from modulant.cli import main

if __name__ == "__main__":
    sys.exit(main())
