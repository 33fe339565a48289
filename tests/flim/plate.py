"""A folder of simulated images, whose cells have known fractions."""

import numpy as np
import pandas as pd

import varpro_workbench as vw
from tests.flim.photons import drawn, shape

EDGES, SIDE = np.linspace(0, 12.5, 65), 56
FAST, SLOW = (tau * shape(EDGES, tau, fwhm=0.5) for tau in (0.7, 2.6))
MEANS = {"control": 0.2, "low": 0.35, "high": 0.55}
CENTRES = np.array([(6 + 11 * i, 7 + 14 * j) for i in range(5) for j in range(4)])
Y, X = np.indices((SIDE, SIDE))
LABELS = sum(n * (np.hypot(Y - y, X - x) < 3.7) for n, (y, x) in enumerate(CENTRES, 1))


def image(fractions, seed):
    share = np.append(0, fractions)[LABELS][..., None]
    return drawn(
        60 * (LABELS > 0)[..., None] * (share * FAST + (1 - share) * SLOW) + 0.02, EDGES, SIDE, seed
    )


def write_plate(folder, count=24):
    """The images and their sheet. Gives the true fractions of each file's cells."""
    random, rows, truth = np.random.default_rng(0), [], {}
    for number in range(count):
        condition, file = list(MEANS)[number % 3], f"{number:02}.nc"
        truth[file] = MEANS[condition] + random.normal(0, 0.02) + random.normal(0, 0.04, 20)
        vw.write(image(truth[file], number), folder / file)
        rows.append({"File": file, "Condition": condition, "Well": f"E{number}"})
    pd.DataFrame(rows).to_csv(folder / "sheet.csv", index=False, sep=";")
    return truth
