"""Where on the sky the posterior lies, beyond what the delays say. It only saves draws."""

import numpy as np

from ..common import RealArray
from . import sky_constants as tuned
from .integral import Estimate
from .pixels import Pixels


def learned_boosts(pixels: Pixels, estimates: list[Estimate]) -> RealArray:
    """For each pixel, how much more often it should be proposed than it was for the estimates."""
    values = np.array([each.value for each in estimates])
    shares = np.exp((values - values.max()) / tuned.MAP_HEAT)
    wanted, proposed = np.zeros((2, len(pixels.masses)))
    for estimate, share in zip(estimates, shares / shares.sum(), strict=True):
        candidates = estimate.candidates.pixels
        np.add.at(
            wanted, candidates[estimate.chosen], share * estimate.weights / estimate.weights.sum()
        )
        np.add.at(proposed, candidates, share / len(candidates))
    boosts = np.zeros(len(wanted))
    for size, share in tuned.PATCHES.items():
        patches = pixels.patches(size)
        ratios = np.bincount(patches, wanted) / (
            np.bincount(patches, proposed) + tuned.RAREST_PATCH
        )
        boosts += share * ratios[patches]
    return 1 + tuned.MAP_WEIGHT * boosts
