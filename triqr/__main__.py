"""``python -m triqr`` is the command ``triqr``."""

import sys

from triqr.cli import main

if __name__ == "__main__":
    sys.exit(main())
