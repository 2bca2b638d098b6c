"""What each detector sees of each mode: the paper's Eqs. (5) to (11)."""

from typing import NamedTuple

import numpy as np

from ..common import (
    ComplexArray,
    RealArray,
    SourceParameters,
    inline_kernel,
    kernel,
    phasor,
    scaled,
)
from ..waveform.model import Components, WaveformError, WaveformModel
from .calibration import Calibration
from .network import DetectorNetwork
from .rotation import Rotation


class Projection(NamedTuple):
    """The signal is Σ_mode (F₊ plus + F× cross) · modes · calibration · exp(−2πift)."""

    modes: ComplexArray  # (mode, frequency), as are plus and cross
    plus: ComplexArray
    cross: ComplexArray
    response: RealArray  # (detector, 3): F₊, F× and t
    calibration: ComplexArray  # (detector, frequency)
    frequencies: RealArray
    rotating: ComplexArray | None = None  # what stands for the bracket if the Earth turns

    def twist(self) -> ComplexArray:
        """C, (detector, mode, frequency)"""
        if self.rotating is not None:
            return self.rotating
        plus, cross, _ = self.response.T[..., None, None]
        return plus * self.plus + cross * self.cross

    def time_shift(self) -> ComplexArray:
        """exp(−2πift), (detector, 1, frequency)"""
        return np.exp(-2j * np.pi * self.response[:, 2, None, None] * self.frequencies)

    def product(self, scale: ComplexArray | None = None) -> ComplexArray:
        """Each term of the sum, times ``scale``: (detector, mode, frequency)."""
        if self.rotating is None:
            return product(*self[:-1], self._ones() if scale is None else scale)
        scale = self.rotating if scale is None else self.rotating * scale
        # With F₊ = 1, F× = 0 and plus = 1, the kernel's own bracket is 1.
        ones, patterns = np.ones_like(self.modes), self.response * (0, 0, 1) + (1, 0, 0)
        return product(self.modes, ones, ones, patterns, self.calibration, self.frequencies, scale)

    def by_polarization(self, times: RealArray, scale: ComplexArray | None = None) -> ComplexArray:
        """(2, detector, mode, frequency): the factors of F₊ and F× in those, for other times t."""
        return _by_polarization(
            self.modes, self.plus, self.cross, self.calibration, self.frequencies, times,
            self._ones() if scale is None else scale,
        )  # fmt: skip

    def _ones(self) -> ComplexArray:
        return np.ones((len(self.response), *self.modes.shape), complex)


class Projector:
    """The detectors' signal at the model's frequencies. It takes converted parameters."""

    def __init__(self, model: WaveformModel, network: DetectorNetwork):
        self.model, self.frequencies, self.antennas = model, model.frequencies, network.antennas
        ifos, draws = network.interferometers, network.calibration_draws
        self.calibration = Calibration(ifos, draws, self.frequencies)
        self.rotation = Rotation(model, self.antennas) if network.rotates else None

    def __call__(self, point: SourceParameters, components: Components | None = None) -> Projection:
        return self._placed(components or self.components(point), self.calibration(point), point)

    def components(self, point: SourceParameters, modes: ComplexArray | None = None) -> Components:
        """If the ``modes`` are known, the model only twists them."""
        try:
            if modes is None:
                return self.model.components(point)
            return Components(modes, *self.model.twisting(point))
        except RuntimeError as error:
            raise WaveformError(f"The waveform failed at {dict(point)}: {error}") from error

    def moved(self, projection: Projection, point: SourceParameters) -> Projection:
        """The same source, with the direction, polarization and time of ``point``."""
        return self._placed(Components(*projection[:3]), projection.calibration, point)

    def _placed(
        self, components: Components, calibration: ComplexArray, point: SourceParameters
    ) -> Projection:
        rotating = self.rotation(point, *components[1:]) if self.rotation else None
        return Projection(
            *components, self.antennas(point), calibration, self.frequencies, rotating
        )


@kernel
def product(
    modes: ComplexArray,
    plus: ComplexArray,
    cross: ComplexArray,
    response: RealArray,
    calibration: ComplexArray,
    frequencies: RealArray,
    scale: ComplexArray,
) -> ComplexArray:
    result = np.empty_like(scale)
    shift = np.empty(len(frequencies), np.complex128)
    for d in range(len(response)):
        f_plus, f_cross, time = response[d]
        _set_shift(calibration[d], frequencies, time, shift)
        for k in range(len(modes)):
            for j in range(len(frequencies)):
                twist = scaled(plus[k, j], f_plus) + scaled(cross[k, j], f_cross)
                result[d, k, j] = twist * modes[k, j] * shift[j] * scale[d, k, j]
    return result


@kernel
def _by_polarization(
    modes: ComplexArray,
    plus: ComplexArray,
    cross: ComplexArray,
    calibration: ComplexArray,
    frequencies: RealArray,
    times: RealArray,
    scale: ComplexArray,
) -> ComplexArray:
    result = np.empty((2, *scale.shape), np.complex128)
    shift = np.empty(len(frequencies), np.complex128)
    for d, time in enumerate(times):
        _set_shift(calibration[d], frequencies, time, shift)
        for k in range(len(modes)):
            for j in range(len(frequencies)):
                common = modes[k, j] * shift[j] * scale[d, k, j]
                result[0, d, k, j], result[1, d, k, j] = common * plus[k, j], common * cross[k, j]
    return result


@inline_kernel
def _set_shift(
    calibration: ComplexArray, frequencies: RealArray, time: float, shift: ComplexArray
) -> None:
    for j in range(len(frequencies)):
        shift[j] = calibration[j] * phasor(-2 * np.pi * time * frequencies[j])
