"""Fit models to rotation curves: a row for each galaxy and model."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from ..data import RotationCurve
from ..exceptions import listing, require
from ..fitting import Priors, fit_rotation_curve
from ..fitting.observed.curve import NO_HALO_PRIORS
from ..fitting.records import to_table
from ..io.observed.curves import GEOMETRY, curve_entries, galaxy_name
from ..metadata import metadata
from ..plotting import curve_size, plot_curve_fit
from ..progress import progress_bar
from ..virial import Virial
from . import options
from .console import concerning, describe, say, show
from .figures import Page, save

_SHOWN = {
    "name": "",
    "model": "",
    "status": "",
    "n_points": "d",
    "reduced_chi2": ".2f",
    "mass": ".2e",
    "mass_constrained": "",
    "s1": ".2f",
    "s1_error": ".2f",
    "s1_low": ".2f",
    "s1_high": ".2f",
    "c_max": ".2f",
    "c_max_error": ".2f",
    "c_max_low": ".2f",
    "c_max_high": ".2f",
    "reason": "",
}
_PRIORS = [field.name for field in fields(Priors)]


def _prior(text: str) -> tuple[str, Any]:
    name, value = options.assignment(text)
    if name not in _PRIORS:
        raise ArgumentTypeError(f"{name!r} is not one of {listing(_PRIORS)}")
    if value.lower() in ("none", "dutton14"):
        return name, None if value.lower() == "none" else "dutton14"
    return name, tuple(map(options.number_or_quantity, options.words(value)))


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="SPARC or 3D-Barolo files, or any tables",
    )
    parser.add_argument("--name", help="fit only this galaxy")
    options.add_models(parser, "b2")
    options.add_output(parser)
    options.add_plot(parser)
    add = parser.add_argument_group("fitting").add_argument
    add("--fit-distance", action="store_true", help="vary the distance within its error")
    add("--fit-inclination", action="store_true", help="vary the inclination within its error")
    add(
        "--prior",
        type=_prior,
        action="append",
        default=[],
        metavar="NAME=CENTRE,WIDTH",
        help=f"change one of {', '.join(_PRIORS)}, as in mass=1e11Msun,0.3 or s1=none or "
        "c_max=dutton14",
    )
    add("--no-halo-priors", action="store_true", help="drop the default priors on the halo")
    add("--posterior", action="store_true", help="sample each posterior, and add 68%% intervals")
    add("--seed", type=int, metavar="N", help="make the samples reproducible")
    add(
        "--max-steps",
        type=int,
        default=20_000,
        metavar="N",
        help="where a chain gives up (default: 20000)",
    )
    group = options.add_table_reading(parser, "distances and inclinations, such as SPARC's")
    for name in GEOMETRY:
        group.add_argument(
            "--" + name.replace("_", "-"),
            type=options.quantity,
            metavar="X",
            help="in place of the file's",
        )
    options.add_definition(parser)


def _curves(args: Namespace) -> Iterator[tuple[str, RotationCurve | Exception]]:
    """Each galaxy's name, with its curve or the reason why there is none."""
    reading = {name: getattr(args, name) for name in ("properties", *GEOMETRY)}
    for path in args.files:
        try:
            for entry in curve_entries(
                path, columns=dict(args.column), units=dict(args.unit), **reading
            ):
                if args.name in (None, entry.name):
                    try:
                        with concerning(entry.name):
                            curve = entry.load()
                        yield entry.name, curve
                    except ValueError as error:
                        yield entry.name, error
        except (ValueError, OSError) as error:
            yield galaxy_name(path), error


def _failure(
    name: str, label: str, curve: RotationCurve | Exception, error: Exception
) -> dict[str, Any]:
    count = len(curve) if isinstance(curve, RotationCurve) else 0
    return {
        "name": name,
        "model": label,
        "status": "failed",
        "n_points": count,
        "reason": describe(error),
    }


def _fit_galaxy(
    name: str, curve: RotationCurve | Exception, args: Namespace, settings: dict[str, Any]
) -> tuple[list[dict[str, Any]], list[Page]]:
    """A row for each model, and a figure if any could be fitted."""
    rows, fits, posteriors = [], [], []
    for label in args.model or ["b2"]:
        try:
            if isinstance(curve, Exception):
                raise curve
            fit = fit_rotation_curve(curve, label, **settings)
            row = fit._row()
            if args.posterior:
                posteriors.append(
                    fit.sample(seed=args.seed, max_steps=args.max_steps, progress=True)
                )
                row |= posteriors[-1]._fields()
            fits.append(fit)
        except (ValueError, OSError) as error:
            row = _failure(name, label, curve, error)
        rows.append(row)
    draw = partial(plot_curve_fit, fits, posteriors=posteriors or None)
    return rows, [Page(name, curve_size(len(fits)), draw)] if fits else []


def run(args: Namespace) -> None:
    options.check_outputs(args, args.files)
    if args.posterior:
        require("emcee", "mcmc")
    priors = Priors(**(NO_HALO_PRIORS if args.no_halo_priors else {}) | dict(args.prior))
    virial = Virial(**options.definition(args))
    geometry = {"fit_distance": args.fit_distance, "fit_inclination": args.fit_inclination}
    if not (curves := list(_curves(args))):
        raise ValueError(f"no galaxy is named {args.name!r}")

    rows, pages = [], []
    with progress_bar("Fitting", len(curves) > 1 and not args.posterior) as report:
        for done, (name, curve) in enumerate(curves, 1):
            with concerning(name):
                new_rows, new_pages = _fit_galaxy(
                    name, curve, args, {"priors": priors} | geometry | virial.keywords
                )
            rows += new_rows
            pages += new_pages
            report(done / len(curves))
    if not pages:
        raise ValueError(f"{rows[0]['name']}: {rows[0]['reason']}")
    table = to_table(rows, metadata(virial, **priors._describe(), **geometry))
    show(table, _SHOWN)
    if failed := sum(row["status"] == "failed" for row in rows):
        say("warning", f"{failed} of {len(rows)} fits failed; their rows say why")
    options.save_table(table, args)
    if args.plot:
        save(pages, args.plot)
