"""`python -m dosc_env` is `dosc`."""

import sys

from dosc_env.cli import main

if __name__ == "__main__":
    sys.exit(main())
