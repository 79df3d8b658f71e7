"""`export-db`, for a device, where a release has no scripts but `earmark`."""

import sys

from earmark_export.cli import main

if __name__ == "__main__":
    sys.exit(main())
