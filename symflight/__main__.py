import sys

from symflight.cli import main

sys.exit(main())
