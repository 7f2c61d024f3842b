"""`python -m dgdnet`."""

import sys

from dgdnet.cli import main

sys.exit(main())
