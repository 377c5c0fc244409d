"""`python -m stanslr` is the `stanslr` command."""

import sys

from stanslr.cli import main

if __name__ == "__main__":
    sys.exit(main())
