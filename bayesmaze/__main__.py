"""`python -m bayesmaze`."""

import sys

from bayesmaze._cli import main

if __name__ == "__main__":
    sys.exit(main())
