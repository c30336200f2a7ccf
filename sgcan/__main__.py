import sys

from sgcan.cli.main import main

sys.exit(main())
