"""`python -m backlit.clients.cli`."""

import sys

from backlit.clients.cli import main

sys.exit(main())
