"""``python -m pdqc``, the same as the ``pdqc`` command."""

import sys

from pdqc.cli import main

if __name__ == "__main__":
    sys.exit(main())
