"""How often fits to SPARC miss the highest peak: python benchmarks/peaks.py [LABEL ...]

DEKELPROF_DATA names the folder of public data.
"""

import sys
import warnings

import inputs
import numpy as np

import dekelprof as dp
from dekelprof.fitting.solver.descent import descend

STARTS = 50
#: In -2 ln(posterior): a peak lower by less is the same to a user.
SAME = 0.1


def shortfall(fit: dp.CurveFit, rng: np.random.Generator) -> float:
    """How much higher a peak random starts find, each followed to its end on its own."""
    density = fit.log_probability
    # ln(mass / 1e11), the two ln c, and -ln(3 - alpha); then the stars as assumed.
    x = rng.uniform([-4, 0, 0, -3.5], [5, 7, 7, -0.3], (STARTS, 4))
    x[:, 1:3] = np.sort(x[:, 1:3])[:, ::-1]
    x = np.hstack([x, density.assumed + rng.normal(0, 0.2, (STARTS, len(density.assumed)))])
    with np.errstate(all="ignore"):
        ends = descend(
            density.linearize, x, np.arange(STARTS), density.box, np.full(STARTS, np.inf), 300
        )
    return 2 * (np.nanmax(density(ends.x)) - density(fit.coordinates))


def main(labels: list[str]) -> None:
    """Print the misses of each double profile."""
    warnings.simplefilter("ignore")
    curves = dp.read_rotation_curves(inputs.public_data() / "sparc" / "Rotmod_LTG")
    curves = [curve for curve in curves if len(curve) > 6]
    for label in labels or ["c1", "c2"]:
        rng = np.random.default_rng(0)
        gaps = {curve.name: shortfall(dp.fit_rotation_curve(curve, label), rng) for curve in curves}
        missed = {name: round(float(gap), 2) for name, gap in gaps.items() if gap > SAME}
        print(f"{label}: {len(missed)} of {len(curves)} missed: {missed}")


if __name__ == "__main__":
    main(sys.argv[1:])
