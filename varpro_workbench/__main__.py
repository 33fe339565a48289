"""`python -m varpro_workbench` is the command `varpro-workbench`."""

from varpro_workbench.cli import main

raise SystemExit(main())
