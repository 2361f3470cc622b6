"""`python -m lintrade` is the `lintrade` command."""

import sys

from lintrade._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
