"""Runs a command, and writes its peak memory in megabytes to a file: peak.py FILE COMMAND...

Linux counts a parent's peak in its child's, so the parent must be as small as this.
"""

import resource
import subprocess
import sys
from pathlib import Path

status = subprocess.call(sys.argv[2:])
Path(sys.argv[1]).write_text(str(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024))
sys.exit(status)
