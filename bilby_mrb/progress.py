"""Progress bars that follow the level of bilby's logger."""

import logging

from bilby.core.utils import logger
from tqdm.auto import tqdm


def progress(description: str, total: int) -> tqdm:
    silent = not logger.isEnabledFor(logging.INFO)
    return tqdm(desc=description, total=total, leave=False, disable=silent, mininterval=0.5)
