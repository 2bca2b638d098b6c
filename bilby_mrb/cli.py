"""The ``bilby-mrb`` command."""

import argparse
import ast
import json
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bilby.core.sampler import run_sampler
from bilby.core.utils import logger

from . import demo
from .post_processing import generate_all_bbh_parameters, generate_all_bns_parameters
from .stored_run import (
    find_data_dump,
    is_reweighted,
    read_result,
    rebuild_likelihood,
    with_other_model,
)
from .validation.plots import save_plots
from .validation.run_check import KEY
from .validation.validator import validate
from .workers import cores

MISSED_TOLERANCE, NO_VERDICT = 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        return int(arguments.run(arguments))
    except (ValueError, OSError) as error:
        print("bilby-mrb:", *str(error).split(), file=sys.stderr)
    except Exception:  # Python would exit with 1, which a script takes for a verdict
        traceback.print_exc()
    return NO_VERDICT


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="bilby-mrb", description="Mode-by-mode relative binning.")
    parser.add_argument("--version", action="version", version=version("bilby_mrb"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    command = commands.add_parser("demo", help="analyse a simulated signal, with speed and error")
    command.add_argument("--outdir", type=Path, default="outdir_demo", help="default: %(default)s")
    command.add_argument("--full", action="store_true", help="sample all 15 parameters")
    command.set_defaults(run=_demo)

    stored = argparse.ArgumentParser(add_help=False)
    stored.add_argument("result", type=Path, help="a result file of bilby_pipe")
    stored.add_argument("--outdir", type=Path, required=True, help="for all that is written")
    stored.add_argument("--data-dump", type=Path, help="the run's data, if moved on its own")
    stored.add_argument("--npool", type=int, help="processes to use; default: one for each core")
    judging: dict[str, Any] = {
        "parents": [stored],
        "epilog": "Exits with 0 if the check passed, 1 if it failed and 2 on any error.",
    }

    summary = "check a bilby_pipe result against the full grid"
    command = commands.add_parser("validate", help=summary, **judging)
    command.add_argument("--max-samples", type=int, help="samples to use; default: all")
    command.set_defaults(run=_validate)

    summary = "sample another waveform model, starting from a bilby_pipe result"
    command = commands.add_parser("resample", help=summary, **judging)
    command.add_argument("--approximant", required=True, help="such as SEOBNRv5PHM")
    command.add_argument(
        "--waveform-arguments", nargs="+", type=_argument, default=[], metavar="NAME=VALUE",
        help="of the new model; of the run's own, only the frequencies are kept",
    )  # fmt: skip
    command.add_argument("--n-eff", type=int, help="the effective samples to reach")
    command.set_defaults(run=_resample)
    return parser


def _argument(text: str) -> tuple[str, Any]:
    name, is_split, value = (part.strip() for part in text.partition("="))
    if not (name and is_split and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    with suppress(ValueError, SyntaxError):
        return name, ast.literal_eval(value.capitalize() if value.isalpha() else value)
    return name, value


def _demo(arguments: argparse.Namespace) -> int:
    print(demo.run(arguments.outdir, arguments.full))
    return 0


def _validate(arguments: argparse.Namespace) -> int:
    logger.setLevel("ERROR")  # what the rebuilt likelihood has to say, the verdict says better
    source, outdir = arguments.result, arguments.outdir
    result = read_result(source)
    data_dump = arguments.data_dump or find_data_dump(result, source)
    # Every output's name is the input's with more added, so none can be the input.
    label, extension = source.name.removesuffix(".gz").rsplit(".", 1)
    outdir.mkdir(parents=True, exist_ok=True)
    likelihood = rebuild_likelihood(result, data_dump)
    validation = validate(likelihood, result, arguments.npool, arguments.max_samples)
    print(validation)
    (outdir / f"{label}_validation.json").write_text(json.dumps(validation.summary(), indent=2))
    if is_reweighted(result):
        print("bilby_pipe has reweighted these samples already, so they are not reweighted again.")
    else:
        reweighted = outdir / f"{label}_reweighted.{extension}"
        validation.reweighted().save_to_file(
            str(reweighted), overwrite=True, outdir=str(outdir), extension=extension
        )
    save_plots(likelihood, validation, outdir, label)
    return 0 if validation.passed else MISSED_TOLERANCE


def _resample(arguments: argparse.Namespace) -> int:
    source, name, npool = arguments.result, arguments.approximant, arguments.npool or cores()
    result = read_result(source)
    data_dump = arguments.data_dump or find_data_dump(result, source)
    given = dict(arguments.waveform_arguments) | {"waveform_approximant": name}
    likelihood, priors = with_other_model(result, data_dump, given, npool)
    new = run_sampler(
        likelihood, priors, f"{result.label}_{name}", str(arguments.outdir), "nautilus",
        start_from=result, npool=npool, save="hdf5", seed=1,
        injection_parameters=result.injection_parameters,
        meta_data={"data_dump": str(data_dump.resolve())},
        conversion_function=(
            generate_all_bns_parameters if "lambda_1" in priors else generate_all_bbh_parameters
        ),
        **{"n_eff": arguments.n_eff} if arguments.n_eff else {},
    )  # fmt: skip
    print(f"ln B = {new.log_bayes_factor:.2f}\n{new.meta_data[KEY]['verdict']}")
    return 0 if new.meta_data[KEY]["passed"] else MISSED_TOLERANCE
