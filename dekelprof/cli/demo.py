"""Draw two mock haloes, a cusp and a core; then measure, fit and plot them."""

import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from ..data import HaloProfile
from ..dynamics import sample_particles
from ..exceptions import DekelProfWarning
from ..fitting.profile import fit_each, tabulate
from ..models import DekelZhao
from ..plotting import PROFILE_SIZE, plot_profile_fit
from ..units import MASS
from . import options
from .console import say
from .figures import Page, check_plot, save
from .fit import show_fits

#: The paper's b2 fits, (c, alpha), to its halo 11 without and with baryons.
_HALOES = {"11D": (6.7, 0.8), "11H": (238, -5.6)}
_MASS, _PARTICLES = 1.3e11 * MASS, 1_000_000
_FIGURE = Path("dekelprof-demo.png")


def add_arguments(parser: ArgumentParser) -> None:
    options.add_output(parser)
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help=f"where to save the figure (default: {_FIGURE})"
    )


def run(args: Namespace) -> None:
    options.check_outputs(args, [])
    print(
        f"These haloes are mock: {_PARTICLES:,} particles each, drawn from the b2 fits of Dekel et al. (2017)."
    )
    haloes = []
    for name, parameters in _HALOES.items():
        truth = DekelZhao(_MASS, *parameters)
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore", DekelProfWarning
            )  # of the filled centre, which is said below
            particles = sample_particles(truth, _PARTICLES, seed=1)
        profile = HaloProfile.from_particles(
            particles["position"], particles["mass"], name=f"mock {name}"
        )
        haloes.append(fit_each(profile, ("b2", "a2", "c1", "nfw", "einasto")))
        print()
        show_fits(haloes[-1])
        filled = particles.meta["filled_radius_kpc"]
        remark = f"; equilibrium raises its density inside {filled:.2g} kpc" * (filled > 0)
        print(
            f"drawn from s1 = {truth.s1:.2f}, s2 = {truth.s2:.2f}, c_max = {truth.c_max:.2f}{remark}"
        )
    options.save_table(tabulate([fit for fits in haloes for fit in fits]), args)

    def draw(figure: Any) -> None:
        for fits, half in zip(haloes, figure.subfigures(1, 2), strict=True):
            plot_profile_fit(fits, half)

    try:
        check_plot(args.plot or _FIGURE)
    except ImportError as error:
        return say("note", f"no figure: {error}")
    save([Page("demo", (1.8 * PROFILE_SIZE[0], PROFILE_SIZE[1]), draw)], args.plot or _FIGURE)
