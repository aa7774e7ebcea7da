"""The command line's grammar, and turning errors into one sentence and an exit status."""

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from coherbound._base.version import __version__
from coherbound.errors import CoherboundError, InputError


class _Once(argparse.Action):
    """Stores a value, unless the same option has already given another."""

    def __call__(self, parser: Any, options: Any, value: Any, flag: str | None = None) -> None:
        given = vars(options).setdefault("_given", {})
        if given.get(self.dest, value) != value:
            raise InputError(f"{flag} is given twice, with different values; give it once.")
        given[self.dest] = value
        setattr(options, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self.register("action", None, _Once)
        # Otherwise the load in "--alpha -0.9+0.1j" would be taken for an option.
        self._negative_number_matcher = re.compile(r"-[\d.ij]")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command; return 0, 1 if verification fails, 2 for bad input, 130 after Ctrl-C.

    For arguments that it cannot parse, argparse prints the usage and exits with the status 2.

    Examples
    --------
    >>> main(["notebooks", str(folder)])  # doctest: +ELLIPSIS
    Wrote 6 files to ...
    0
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # its encoding may lack α and β
    said: set[str] = set()

    def warn_once(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"coherbound: warning: {message}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            # pyparsing's deprecations are UserWarnings too, and are meant for matplotlib's authors.
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.showwarning = warn_once
            return _dispatch(_parser().parse_args(arguments))
    except (CoherboundError, OSError, MemoryError) as error:
        print(f"coherbound: {str(error) or 'out of memory; use fewer elements.'}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as stop:
        print(f"coherbound: interrupted. {stop}".rstrip(), file=sys.stderr)
        return 130


def _dispatch(options: argparse.Namespace) -> int:
    # Each command imports its own module, since pandas, papermill and nbconvert take seconds.
    if options.command == "bound":
        from coherbound.cli.bound import report_bound

        report_bound(options)
    elif options.command == "fit":
        from coherbound.cli.fit import report_fit

        report_fit(options)
    elif options.command == "verify":
        from coherbound.cli.verify import verify

        report = verify(options.folder)
        try:
            print(report, flush=True)
        except OSError:
            # Nobody reads the report. Python's own last flush must not change the exit status.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0 if report.ok else 1
    elif options.command == "notebooks":
        from coherbound.course.export import export

        export(options.folder, options.solutions, options.html, options.lessons)
    else:
        from coherbound.studies.reproduce import reproduce

        reproduce(_notebook_parameters(options), options.only, options.lessons)
    return 0


def _notebook_parameters(options: argparse.Namespace) -> dict[str, Any]:
    """Collect the parameters of -p and of the flags that stand for one."""
    pairs = list(options.parameter)
    for name in ("preset", "output_dir", "workers", "scheduler", "fresh"):
        if (value := getattr(options, name)) is not None:
            pairs.append((name, value))
    parameters: dict[str, Any] = {}
    for name, value in pairs:
        if str(parameters.setdefault(name, value)) != str(value):
            raise InputError(
                f"The parameter {name} is given twice, as {parameters[name]} and as {value}; give "
                'it once. Several items go in one list, such as -p sizes "[4, 8]".'
            )
    return parameters


def _parser() -> _Parser:
    parser = _Parser(prog="coherbound", description="Certified bounds for programmable scatterers.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    _bound_arguments(commands.add_parser("bound", help="bound one model and search for its best"))
    _fit_arguments(commands.add_parser("fit", help="fit a model to measured channels"))

    add = commands.add_parser("reproduce", help="run the notebooks with papermill").add_argument
    add("--preset", help="quick (default) or paper")
    add("--out", dest="output_dir", metavar="DIR", help="default: coherbound-results/PRESET")
    add("--only", nargs="+", metavar="N", help="run only these notebooks, such as 4 6")
    add(
        "-p",
        "--parameter",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="a notebook parameter, such as -p models my.toml",
    )
    add("--workers", metavar="N", help="default: 1 for quick, every core for paper")
    add("--scheduler", metavar="ADDRESS", help="run the studies on this Dask scheduler")
    add("--fresh", action="store_const", const=True, help="neither read nor write the cache")
    add("--no-lessons", dest="lessons", action="store_false", help="run only your own case")

    add = commands.add_parser(
        "verify", help="recheck a results folder or a saved result, solving nothing"
    ).add_argument
    add("folder", metavar="DIR|FILE")

    add = commands.add_parser("notebooks", help="copy the notebooks out").add_argument
    add("folder", metavar="DIR")
    add(
        "--no-solutions",
        dest="solutions",
        action="store_false",
        help='as handouts; a cell that you added or changed needs the tag "handout"',
    )
    add("--no-lessons", dest="lessons", action="store_false", help="only the run of your own case")
    add("--html", action="store_true", help="as web pages")
    return parser


def _bound_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "the model (ports count from 1)",
        "In a bundled scene, a new load changes only the 100 switchable diodes; its other 125 keep "
        "their load.",
    ).add_argument
    add(
        "model",
        metavar="MODEL",
        help="rich, attenuated, light, free, blocked, a card, a fit or a network file",
    )
    for role in ("inputs", "outputs", "elements"):
        add(f"--{role}", metavar="PORTS", help="such as 1-4,7")
    add("--frequency", help='such as "2.45 GHz"')
    for load in ("alpha", "beta"):
        add(f"--{load}", metavar="LOAD", help="such as -0.9+0.1j, open, short or diode.s1p")
        add(f"--z-{load}", metavar="OHMS", help='or its impedance, such as "2 ohm + 0.4 nH"')
    add("--z0", metavar="OHMS", help="the references of S, or those to convert Z and Y to")
    add("--waves", help="power, pseudo or traveling; matters for complex references")
    add("--frequency-axis", metavar="first|last", help="if a .mat or .npz file is ambiguous")

    question = parser.add_argument_group("the question")
    add = question.add_mutually_exclusive_group().add_argument
    add(
        "--c-in",
        default="IC",
        metavar="MATRIX",
        help="FC, PC, IC (default) or a file. With n snapshots in the rows of X, the matrix is "
        "X.'*conj(X)/n in MATLAB and X.T @ X.conj()/n in NumPy; MATLAB's cov(X) and X'*X give its "
        "conjugate, which is another wave. --samples takes X itself",
    )
    add("--samples", metavar="FILE", help="estimate the input from samples, one snapshot a row")
    add = question.add_mutually_exclusive_group().add_argument
    add("--output-port", type=int, default=1, metavar="N", help="concentrate into the N-th output")
    add(
        "--target",
        metavar="MATRIX",
        help="synthesise this coherency matrix instead, in the convention of --c-in",
    )
    add = question.add_argument
    add("--maximize", default="strength", help="with --target: strength (default) or fidelity")
    add(
        "--min-fidelity", type=float, metavar="F", help="maximise the strength where F is this high"
    )
    add(
        "--min-strength", type=float, metavar="U", help="maximise the fidelity where U is this high"
    )

    add = parser.add_argument_group("the answer").add_argument
    add("--relaxation", default="paper", help="paper (default), tight or tightest")
    add("--solver", default="structured", help="structured (default) or scs")
    add(
        "--prove",
        type=float,
        metavar="SECONDS",
        help="close the gap by branch and bound; the first relaxation and the first search always "
        "finish, which can take a minute for 200 elements",
    )
    add("--refits", type=int, metavar="N", help="for a saved fit: estimate how far noise moves it")
    add("--seed", type=int, default=0)
    add("--sweep", action="store_true", help="optimise again at each frequency of the file")
    add(
        "--band",
        action="append",
        metavar="RANGE",
        help='find one setting for the file\'s frequencies in a range such as "2.40-2.48 GHz"; '
        "repeat it for several ranges or single frequencies",
    )
    add("--states", metavar="BITS", help="judge this setting, such as 0110, and search for none")
    add("--plot", metavar="FILE", help="draw the sweep or the band as .png, .pdf or .svg")
    add("--save", metavar="FILE", help="store the bound, its certificate and the design as .npz")
    add("--json", action="store_true", help="print JSON")


def _fit_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the measurements (ports count from 1)").add_argument
    add("measurements", metavar="MEASUREMENTS", help="a .mat, .npz or .h5 file, or a CSV of states")
    add("folder", nargs="?", metavar="FOLDER", help="its sweeps; default: beside the CSV")
    for role in ("inputs", "outputs"):
        add(f"--{role}", metavar="PORTS", help="such as 1-4")
    add("--frequency", help='such as "2.45 GHz"')
    add("--z0", metavar="OHMS", help="for sweeps, as in 'coherbound bound'")
    for role in ("states", "channels"):
        add(f"--{role}", metavar="NAME", help="the variable, if its name is unusual")
    add(
        "--axes", metavar="LETTERS", help="of the channels: c(onfigurations) o(ut) i(n) f(requency)"
    )

    add = parser.add_argument_group("the fit").add_argument
    add(
        "--non-reciprocal", dest="reciprocal", action="store_false", help="do not try a symmetric Γ"
    )
    add("--no-drift", dest="drift", action="store_false", help="do not remove drift along the rows")
    add("--starts", type=int, metavar="N", help="try up to this many starts")
    add("--seed", type=int, default=0)
    add("--name", help="what figures and tables call the model")
    add("--simulated", action="store_true", help="the channels are not from hardware")
    add("--save", metavar="FILE", help="store the fit as .npz; default: a free name in this folder")
    add("--plot", metavar="FILE", help="draw the predictions, the residuals and the drift")
    add("--json", action="store_true", help="print JSON")
