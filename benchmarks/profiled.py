"""Runs a command, and adds up the seconds of each step that would show a progress bar.

python profiled.py SECONDS.json ngf|app WORD...
"""

import json
import sys
import time
from collections import Counter
from importlib import import_module
from pathlib import Path

if __name__ == "__main__":
    from neurograph_frames import progress

    seconds = Counter()

    def record(step, over, _stream):
        start = time.monotonic()
        over.wait()
        seconds[step.title] += time.monotonic() - start

    progress._show = record
    status = import_module(f"neurograph_frames.cli.{sys.argv[2]}").main(sys.argv[3:])
    Path(sys.argv[1]).write_text(json.dumps(seconds))
    sys.exit(status)
