"""The check that ends every run of ``bilby.run_sampler``."""

from collections.abc import Callable
from types import FrameType

import pandas as pd
from bilby.core.result import Result
from bilby.core.sampler import run_sampler
from bilby.core.utils import logger

from ..common import Point, spread
from ..workers import pooled
from .examiner import Examiner, completed

KEY = "mode_by_mode_check"  # beside "likelihood", which bilby compares to reuse a finished run
SAMPLES, INTEGRALS = 300, 1


def finished_run(caller: FrameType) -> tuple[Result, int] | None:
    """The result and the run's number of processes, if ``caller`` is ``run_sampler``.

    bilby has no hook for the end of a run, and post-processes only if it is asked to, in other
    processes. But once the sampler returns, and before it saves, it asks for the noise's ln L.
    """
    result = caller.f_locals.get("result") if caller.f_code is run_sampler.__code__ else None
    return None if result is None else (result, caller.f_locals.get("npool") or 1)


def check_run(
    result: Result,
    npool: int,
    make_examiner: Callable[[], Examiner],
    binned: Callable[[Point], float],
) -> None:
    try:
        if result.samples is None:
            table = result.posterior
        else:
            table = pd.DataFrame(result.samples, columns=result.search_parameter_keys)
        table = table.iloc[spread(len(table), SAMPLES)]
        logger.info(f"Checking {len(table)} samples against the full grid.")
        examiner, points = make_examiner(), completed(table, result.priors)
        with pooled(examiner, npool) as mapper:
            validation = examiner.examine(table, points, binned, INTEGRALS, mapper)
    except Exception as error:  # the samples are not saved yet, and nothing may cost them
        verdict = f"NOT CHECKED: {error!r}. Call bilby_mrb.validate(likelihood, result)."
        result.meta_data[KEY] = {"passed": False, "verdict": verdict}
        logger.warning(verdict)
        return
    result.meta_data[KEY] = {
        key: {str(name): each for name, each in value.items()} if isinstance(value, dict) else value
        for key, value in validation.summary().items()
    }
    if validation.passed:
        logger.info(validation.verdict)
    else:
        logger.warning(
            f"This run missed its tolerance. {validation.verdict} The command bilby-mrb validate, "
            "or bilby_mrb.validate(likelihood, result), checks every sample and reweights."
        )
