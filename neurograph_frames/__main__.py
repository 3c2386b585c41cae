"""``python -m neurograph_frames`` is ``ngf``."""

import sys

from .cli.ngf import main

if __name__ == "__main__":
    sys.exit(main())
