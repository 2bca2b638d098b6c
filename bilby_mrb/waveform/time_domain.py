"""Models in the time domain: twisted by m′, conditioned and transformed as LAL and bilby do."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
from bilby.core.utils import parsec, solar_mass
from scipy import fft

from ..common import ComplexArray, Parameters, RealArray, kernel, phasor, scaled
from . import lal_inputs
from .lal_inputs import Mode
from .model import WaveformModel
from .rotations import composed, harmonics, inverse, rotation
from .sequence import AlignedMultipoleModel
from .source import DEFAULT_ARGUMENTS
from .taper import Taper
from .xphm import PhenomXPHM

SPINS = [f"spin_{body}{axis}" for body in "12" for axis in "xyz"]
ALIGNED = dict.fromkeys(["a_1", "a_2", "tilt_1", "tilt_2", "phi_12", "phi_jl"], 0.0)
KEPT_BYTES = 2**27  # of recent waveforms, so that finer bins and a test point's return cost none


class TimeDomainModes(NamedTuple):
    """A waveform as modes in the frame that follows the orbit, evenly sampled in time.

    Attributes
    ----------
    start : float
        The time of the first sample, in seconds from the merger.
    modes : dict
        The strain of each (ℓ, m′), for both signs of m′.
    rotations : sequence
        Euler angles (α, β, γ) about z, y and z, each a number or an array over time. Applied one
        after another to the moving axes, they turn LAL's source frame into that of the modes.
    """

    start: float
    modes: Mapping[Mode, ComplexArray]
    rotations: Sequence[tuple[Any, Any, Any]] = ()


class TimeDomainModel(WaveformModel):
    """A model that gives its modes in time. A subclass must give ``time_series``.

    Each m′ has a part at negative frequencies, from the ringdown, from precession and from
    aliasing. That turns the other way with the phase, and so is a mode of its own with −m′.

    Parameters
    ----------
    frequencies : numpy.ndarray
        Frequencies of the data's grid.
    arguments : dict
        The generator's ``waveform_arguments``.
    sparse : bool
        It has no effect.
    """

    #: The largest m′ among the modes.
    highest_number = 5
    #: Whether the model takes spins in the plane of the orbit.
    precesses = True
    follows_grid = is_slow = True

    def __init__(self, frequencies: RealArray, arguments: Parameters, sparse: bool = False):
        super().__init__(frequencies, {**DEFAULT_ARGUMENTS, **arguments}, sparse)
        positive = range(1, self.highest_number + 1)
        self.azimuthal_numbers = (*positive, *(-m for m in positive))
        self.labels = tuple((max(abs(m), 2), abs(m)) for m in self.azimuthal_numbers)
        spacing, highest = arguments[lal_inputs.GRID_STEP], arguments["maximum_frequency"]
        self._indices = np.rint(frequencies / spacing).astype(int)
        if arguments.get(lal_inputs.BY_MODE):
            raise ValueError("A time-domain model takes no factor that depends on the mode.")
        if not self.arguments["minimum_frequency"]:
            raise ValueError("A time-domain model needs a minimum_frequency to start from.")
        if not np.allclose(self._indices * spacing, frequencies, rtol=1e-9):
            raise ValueError(
                f"The bin edges of a time-domain model must be multiples of {spacing} Hz."
            )
        self._size = 2 ** (round(highest / spacing) - 1).bit_length() * 2
        self._step = 1 / (self._size * spacing)
        self._in_band = frequencies >= self.arguments["minimum_frequency"]

    @abstractmethod
    def time_series(self, binary: Parameters, lowest: float, step: float) -> TimeDomainModes:
        """Compute the modes. Raise ``RuntimeError`` where there are none.

        Parameters
        ----------
        binary : dict
            ``mass_1`` and ``mass_2`` in solar masses, ``luminosity_distance`` in Mpc, and at the
            ``reference_frequency`` LAL's ``spin_1x`` to ``spin_2z``, ``iota`` and ``phase``.
        lowest : float
            The frequency of the (2, 2) mode at which to start, in Hz.
        step : float
            The time between samples, in seconds.

        Returns
        -------
        TimeDomainModes
            Modes that do not depend on ``iota`` or ``phase``.
        """

    def conditioned(self, strains: ComplexArray, binary: Parameters, step: float) -> ComplexArray:
        """Taper and filter the waveform. Override it if the generator does so in its own way.

        Parameters
        ----------
        strains : numpy.ndarray
            (part, time): the parts of h₊ − i h×. Each must be treated alike.
        binary, step
            As for ``time_series``.

        Returns
        -------
        numpy.ndarray
            Of the same shape.
        """
        return self._taper(binary)(strains, step)

    def _taper(self, binary: Parameters) -> Taper:
        """bilby starts lower for a ``pn_amplitude_order``, so that higher modes fill the band."""
        order = self.arguments.get("pn_amplitude_order", 0)
        lowest = 2 * self.arguments["minimum_frequency"] / ((6 if order == -1 else order) + 2)
        return Taper.of(binary, lowest)

    def polarizations(self, parameters: Parameters) -> tuple[ComplexArray, ComplexArray]:
        """:meta private:"""
        reference = lal_inputs.reference_frequency(self.arguments)
        binary = lal_inputs.binary({**ALIGNED, **parameters}, reference)
        spectra = _recent(type(self), repr(self.arguments), self._size)
        plus, cross = spectra(_Keyed(self, binary[:4]))[..., self._indices] * self._in_band
        return plus, cross

    def coprecessing_modes(self, parameters: Parameters) -> ComplexArray:
        """The parts at negative frequencies lie at the merger, so their reference has no phase.

        :meta private:
        """
        modes = super().coprecessing_modes(parameters)
        distance, mass = (parameters[key] for key in ("luminosity_distance", "mass_1"))
        modes[self.highest_number :] = 1e-23 * mass / distance * self.frequencies ** (-7 / 6)
        return modes

    @classmethod
    def stand_in(cls, arguments: Parameters) -> tuple[type[WaveformModel], Parameters]:
        """:meta private:"""
        given = {**DEFAULT_ARGUMENTS, **arguments}
        band = {key: value for key, value in given.items() if key.endswith("_frequency")}
        if cls.precesses:
            return PhenomXPHM, band | {"waveform_approximant": "IMRPhenomXPHM"}
        return AlignedMultipoleModel, band | {"waveform_approximant": "IMRPhenomXHM"}

    def spectra(self, bodies: tuple[float, ...], *view: float) -> ComplexArray:
        """(2, mode, frequency), up to the Nyquist frequency. The arguments are a ``Binary``'s.

        :meta private:
        """
        distance, inclination, phase = view
        if not self.precesses and any(bodies[index] for index in (2, 3, 5, 6)):
            raise RuntimeError(f"{type(self).__name__} takes no spins in the plane of the orbit.")
        binary = {
            "mass_1": bodies[0] / solar_mass, "mass_2": bodies[1] / solar_mass,
            **dict(zip(SPINS, bodies[2:], strict=True)), "iota": inclination, "phase": phase,
            "luminosity_distance": distance / (1e6 * parsec),
            "reference_frequency": lal_inputs.reference_frequency(self.arguments),
        }  # fmt: skip
        start, modes, rotations = self.time_series(binary, self._taper(binary).start, self._step)
        frame = reduce(composed, (rotation(*angles) for angles in rotations), rotation(0, 0, 0))
        sight = composed(inverse(frame), rotation(np.pi / 2 - phase, inclination, 0))
        length, count = len(next(iter(modes.values()))), self.highest_number
        parts = np.zeros((2 * count, length), complex)  # of h₊ − i h×, in our order of the modes
        for ((_, m), mode), harmonic in zip(modes.items(), harmonics(modes, sight), strict=True):
            parts[self.azimuthal_numbers.index(m)] += mode * harmonic
        length = np.flatnonzero(parts.any(axis=0))[-1] + 1  # LAL drops the zeros at the end
        parts = self.conditioned(parts[:, :length], binary, self._step)[:, -self._size :]

        first = start + self._step * (length - parts.shape[1])
        turn = -2 * np.pi * first / (self._size * self._step)
        return _polarized(fft.fft(parts, self._size), turn, self._step)


@kernel
def _polarized(spectra: ComplexArray, turn: float, step: float) -> ComplexArray:
    """h₊ and h× from the spectra of h₊ − i h×, delayed by a ``turn`` for each frequency."""
    count, size = spectra.shape
    result = np.empty((2, count, size // 2 + 1), np.complex128)
    delay = np.array([scaled(phasor(turn * j), step / 2) for j in range(size // 2 + 1)])
    for k in range(count):
        # A mode of m′ turns as exp(−im′φ), so its conjugate joins the direct part of −m′.
        opposite = spectra[k - count // 2]
        for j in range(len(delay)):
            direct, mirrored = opposite[j] * delay[j], spectra[k, -j].conjugate() * delay[j]
            result[0, k, j], result[1, k, j] = direct + mirrored, 1j * (direct - mirrored)
    return result


class _Keyed(NamedTuple):
    """A call that a cache knows by its binary alone."""

    model: TimeDomainModel
    binary: tuple[Any, ...]

    def __hash__(self) -> int:
        return hash(self.binary)

    def __eq__(self, other: Any) -> bool:
        return self.binary == other.binary


@lru_cache(maxsize=2)
def _recent(kind: type[TimeDomainModel], arguments: str, size: int) -> Callable[..., ComplexArray]:
    """Shared by the models of one analysis, whatever their frequencies."""
    count = max(KEPT_BYTES // (32 * kind.highest_number * size), 1)
    return lru_cache(count)(lambda call: call.model.spectra(*call.binary))
