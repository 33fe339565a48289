"""The fields of science that the workbench knows. No other shared file names one."""

from varpro_workbench.flim.field import FLIM
from varpro_workbench.gcms.field import GCMS
from varpro_workbench.nmr.field import NMR
from varpro_workbench.spectroscopy.field import SPECTROSCOPY

# The first that claims some data gets them. The last claims all, so a new field goes before it.
FIELDS = (NMR, GCMS, FLIM, SPECTROSCOPY)
