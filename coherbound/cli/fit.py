"""`coherbound fit`: from a laboratory's files to a model."""

import json
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np

import coherbound as cb
from coherbound._base.interrupts import uninterrupted
from coherbound.beyond.fitting.readers.measurements import Measurements
from coherbound.cli.outputs import check_outputs, write_plot, write_result

_READING = ("inputs", "outputs", "frequency", "states", "channels", "axes", "z0")


def report_fit(options: Namespace) -> None:
    """Read, show how, fit, and report on standard output."""
    stem = Path(options.measurements).resolve().stem
    check_outputs(options.save or _free_name(stem), options.plot)
    given = {name: getattr(options, name) for name in _READING}
    found = cb.load_measurements(options.measurements, options.folder, **given)
    stream = sys.stderr if options.json else sys.stdout
    print(*found.reading, sep="\n", file=stream, flush=True)
    fit = cb.fit_model(
        found.states,
        found.channels,
        options.seed,
        reciprocal=options.reciprocal,
        starts=options.starts,
        name=options.name or stem,
        simulated=options.simulated,
        frequency=found.frequency,
        drift=options.drift,
    )
    # As in `coherbound bound`, the fit is saved first, and no step is skipped if another fails.
    saved = None
    with uninterrupted():
        try:
            saved = write_result(fit, options.save or _free_name(stem))
        finally:
            _show(fit, found, saved, options)
    if fit.status == "interrupted":
        raise KeyboardInterrupt


def _free_name(stem: str) -> str:
    """Return a name for the fit that no file in the current folder has."""
    name = f"{stem}-fit.npz"
    number = 1
    while Path(name).exists():
        number += 1
        name = f"{stem}-fit-{number}.npz"
    return name


def _show(fit: cb.Fit, found: Measurements, saved: Path | None, options: Namespace) -> None:
    try:
        if options.json:
            print(json.dumps(_row(fit, found, saved), indent=1), flush=True)
        else:
            print(fit, flush=True)
            if saved:
                print(f"Saved the fit as {saved}", flush=True)
    finally:
        if options.plot:
            from coherbound.plots import fit_figure

            write_plot(fit_figure(fit, rows=True), options.plot)


def _row(fit: cb.Fit, found: Measurements, saved: Path | None) -> dict[str, object]:
    return {
        "model": fit.model.label,
        "elements": fit.model.n_elements,
        "frequency_hz": fit.model.frequency,
        "configurations": len(fit.states),
        "held_out": int(fit.held_out.sum()),
        "accuracy_db": fit.accuracy,
        "uncoupled_accuracy_db": fit.uncoupled_accuracy,
        "training_accuracy_db": fit.training_accuracy,
        "output_accuracies_db": fit.output_accuracies.tolist(),
        "input_accuracies_db": fit.input_accuracies.tolist(),
        "set_aside_rows": (np.flatnonzero(~fit.kept) + 1).tolist(),
        "held_out_set_aside": int((fit.held_out & ~fit.kept).sum()),
        "drift": fit.corrections.get("drift"),
        "symmetric": fit.is_symmetric,
        "status": fit.status,
        "reading": found.reading,
        "saved": str(saved) if saved else None,
    }
