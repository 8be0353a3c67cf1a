"""Fit one model to many haloes. An interrupted run resumes where it stopped."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import QTable

from ..exceptions import errors_about, note
from ..fitting import fit_catalog
from ..fitting.simulated.cluster import connected
from ..flags import from_column, to_column
from ..io.output.catalogs import Catalog, save_rows
from ..io.output.parts import Parts
from ..io.simulated.batches import Batch, file_batches, folder_batches, input_files
from ..io.simulated.options import HaloOptions
from ..io.simulated.profiles import source_files
from ..io.simulated.snapshots import snapshot_files
from ..models.labels import LABELS
from ..progress import progress_bar
from . import options, outputs
from .console import describe, report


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
    outputs.add_output(parser, required=True)
    options.add_fitting(parser).add_argument(
        "--client", metavar="ADDRESS", help="that of a Dask scheduler to run on"
    )
    options.add_halo_reading(parser)


def _fit(batch: Batch, args: Namespace, client: Any) -> QTable:
    background = {"redshift": batch.virial.redshift, "cosmology": batch.virial.cosmology}
    table = fit_catalog(
        **batch.arrays, model=args.model, **options.fitting(args), **background, client=client
    )
    table.add_column(np.asarray(batch.names, str), 0, "name")
    table.add_column(args.model, 1, "model")
    for name, column in ({"redshift": batch.virial.redshift} | batch.columns).items():
        table.add_column(column, table.colnames.index("flags"), name)
    if np.any(batch.flags):
        table["flags"] = to_column(from_column(table["flags"]) | batch.flags)
    if batch.faults:
        reasons = table["reason"].tolist()
        for row, fault in batch.faults.items():
            reasons[row] = describe(fault)
        table["reason"] = reasons
    return table


def run(args: Namespace) -> None:
    reading = options.reader_options(HaloOptions, args)
    with errors_about(args.source):
        is_folder = args.source.is_dir() and not snapshot_files(args.source)
        files = (
            input_files(args.source, reading, outputs.outputs_of(args))
            if is_folder
            else source_files(args.source)
        )
    outputs.check_outputs(args, [args.source] if is_folder else files)
    inputs = [*files, *filter(None, [args.properties])]
    settings = repr((reading, args.model, options.fitting(args)))
    with Parts(args.output, inputs, settings) as parts:
        with (
            errors_about(args.source),
            connected(args.client) as client,
            progress_bar("Fitting") as progress,
        ):
            batches = (
                folder_batches(files, reading) if is_folder else file_batches(args.source, reading)
            )
            count = 0
            for read, done in batches:
                if count not in parts:
                    batch = read()
                    save_rows(parts, count, _fit(batch, args, client), batch.reading)
                count += 1
                progress(done)
            if not count:
                raise ValueError("there are no haloes")
        catalog = Catalog(parts, count)
        if set(catalog.statuses) == {"failed"}:
            first = next(iter(catalog))[0]
            parts.discard()
            raise ValueError(f"no halo could be fitted; {first['name']}: {first['reason']}")
        catalog.write(args.output)
        parts.discard()
    note(f"wrote {args.output}")
    report(catalog.reading, catalog.flags, total := catalog.statuses.total())
    print(
        f"{total} haloes: "
        + ", ".join(f"{n} {status}" for status, n in catalog.statuses.most_common())
    )
