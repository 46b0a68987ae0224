import sys

from edgetide.monitor.commands.main import main

sys.exit(main())
