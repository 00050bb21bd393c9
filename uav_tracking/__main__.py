"""`python -m uav_tracking` is the `uav-tracking` command."""

import sys

from uav_tracking.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
