"""pyMCR's side of gcms_coeluting.py. It has no unimodality, so non-negativity is all."""

import json
import logging
import sys
import time

import numpy as np
from pymcr.mcr import McrAR

logging.disable(logging.INFO)
stored = np.load(json.load(sys.stdin)["file"])
answer = {"spectra": [], "seconds": []}
for data in stored["data"].astype(float):
    began = time.process_time()
    model = McrAR(c_regr="NNLS", st_regr="NNLS", max_iter=100, tol_err_change=1e-3)
    model.fit(data, C=stored["start"])
    answer["seconds"].append(time.process_time() - began)
    answer["spectra"].append(model.ST_opt_.tolist())
print(json.dumps(answer))
