import sys

from alphabeta.cli.main import main

sys.exit(main())
