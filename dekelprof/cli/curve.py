"""Fit models to rotation curves: a row for each galaxy and model."""

from argparse import ArgumentParser, Namespace
from functools import partial
from typing import Any

from ..fitting.observed.curve import CurveLikelihood
from ..io.observed.curves import GEOMETRY, CurveOptions, curve_entries
from . import observed, options

SHOWN = {"mass": ".2e", "mass_constrained": ""} | observed.with_intervals(s1=".2f", c_max=".2f")


def add_fitting(group: Any) -> None:
    """The options for a curve's nuisance parameters."""
    add = group.add_argument
    add("--fit-distance", action="store_true", help="vary the distance within its error")
    add("--fit-inclination", action="store_true", help="vary the inclination within its error")


def add_reading(group: Any) -> None:
    """The options of `read_rotation_curve`."""
    for name in GEOMETRY:
        group.add_argument(
            "--" + name.replace("_", "-"),
            type=options.quantity,
            metavar="X",
            help="in place of the file's",
        )


def add_arguments(parser: ArgumentParser) -> None:
    add_fitting(observed.add_arguments(parser, "SPARC or 3D-Barolo files, or any tables", "galaxy"))
    add_reading(options.add_table_reading(parser, "distances and inclinations, such as SPARC's"))
    options.add_definition(parser)


def source(args: Namespace) -> observed.Source:
    read = partial(curve_entries, options=options.reader_options(CurveOptions, args))
    settings = {"fit_distance": args.fit_distance, "fit_inclination": args.fit_inclination}
    return observed.Source(observed.entries(args, read, "galaxy"), CurveLikelihood, settings, SHOWN)


def run(args: Namespace) -> None:
    observed.run(args, source(args))
