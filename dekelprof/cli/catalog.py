"""Fit one model to many haloes. An interrupted run resumes where it stopped."""

from argparse import ArgumentParser, Namespace
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import QTable

from ..exceptions import note
from ..fitting import fit_catalog
from ..fitting.simulated.cluster import connected
from ..io.entries import errors_about
from ..io.output.parts import Parts
from ..io.output.tables import write_in_parts
from ..io.simulated.batches import Batch, file_batches, folder_batches, input_files
from ..models.labels import LABELS
from ..progress import progress_bar
from . import options
from .console import describe


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "source",
        type=Path,
        metavar="PATH",
        help="AHF profiles, an HDF5 file, or a folder of profiles",
    )
    parser.add_argument(
        "--model",
        type=str.lower,
        choices=LABELS,
        default="b2",
        metavar="LABEL",
        help="one of %(choices)s (default: b2)",
    )
    options.add_output(parser, required=True)
    options.add_fitting(parser).add_argument(
        "--client", metavar="ADDRESS", help="that of a Dask scheduler to run on"
    )
    options.add_halo_reading(parser)


def _fit(batch: Batch, args: Namespace, client: Any) -> QTable:
    radius, mass, virial_radius, virial_mass = batch.arrays
    background = {"redshift": batch.virial.redshift, "cosmology": batch.virial.cosmology}
    table = fit_catalog(
        radius,
        mass,
        virial_radius,
        virial_mass,
        args.model,
        **options.fitting(args),
        **background,
        client=client,
    )
    table.add_column(np.array(batch.names), 0, "name")
    table.add_column(args.model, 1, "model")
    table.add_column(np.full(len(table), batch.redshifts), -1, "redshift")
    if batch.faults:
        table["reason"] = [
            describe(batch.faults.get(i, reason)) for i, reason in enumerate(table["reason"])
        ]
    return table


def run(args: Namespace) -> None:
    options.check_outputs(args, [args.source])
    reading = options.halo_options(args)
    with errors_about(args.source), ExitStack() as stack:
        files = input_files(args.source, reading, args.output)
        inputs = [*files, *filter(None, [args.properties])]
        parts = Parts(args.output, inputs, repr((reading, args.model, options.fitting(args))))
        client = stack.enter_context(connected(args.client))
        report = stack.enter_context(progress_bar("Fitting"))
        batches = (
            folder_batches(files, reading)
            if args.source.is_dir()
            else file_batches(args.source, reading)
        )
        for index, (read, done) in enumerate(batches):
            if index not in parts:
                parts.save(index, _fit(read(), args, client))
            report(done)

    counts: Counter[str] = Counter()
    for part in parts:
        counts.update(part["status"].tolist())
    if set(counts) == {"failed"}:
        first = next(iter(parts))[0]
        parts.discard()
        raise ValueError(f"no halo could be fitted; {first['name']}: {first['reason']}")
    write_in_parts(parts, args.output)
    parts.discard()
    print(
        f"{counts.total()} haloes: "
        + ", ".join(f"{n} {status}" for status, n in counts.most_common())
    )
    note(f"wrote {args.output}")
