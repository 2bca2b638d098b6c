"""The one interface behind which every waveform model sits."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..common import ComplexArray, Parameters, RealArray


class WaveformError(RuntimeError):
    """The model has no waveform at these parameters."""


class Components(NamedTuple):
    """A waveform as h₊ = Σ plus·modes and h× = Σ cross·modes. Each array is (mode, frequency)."""

    modes: ComplexArray
    plus: ComplexArray
    cross: ComplexArray

    def polarizations(self) -> dict[str, ComplexArray]:
        modes, plus, cross = self
        return {"plus": np.sum(plus * modes, axis=0), "cross": np.sum(cross * modes, axis=0)}


class WaveformModel(ABC):
    """A waveform model on fixed frequencies, split into modes of one azimuthal number each.

    Parameters
    ----------
    frequencies : numpy.ndarray
        Increasing and positive, in Hz.
    arguments : dict
        The generator's ``waveform_arguments``.
    sparse : bool
        Whether the frequencies are bin edges at which the model may interpolate its own smooth
        ingredients. Set-up measures the error that results.
    """

    #: m′ of each mode, which depends on ``phase`` as exp(i m′ phase).
    azimuthal_numbers: tuple[int, ...] = (2,)
    #: :meta private:
    labels: tuple[tuple[int, int], ...] = ((2, 2),)  # the (ℓ, m′) whose factor each mode takes
    #: Whether the model computes what LAL works out numerically, and so has a model error.
    imitates_lal = False
    #: Whether the waveform depends on the step of the grid, which ``arguments`` then holds.
    follows_grid = False
    #: :meta private:
    twists_apart = False  # whether ``twisting`` spares the cost of the modes
    #: :meta private:
    is_slow = False  # whether a waveform costs as much at a few frequencies as on the full grid
    #: :meta private:
    has_phase_noise = False  # whether its numerics jump as the phase changes, and nothing else
    #: :meta private:
    phase_remedy = ""  # for a refusal to marginalize the phase

    def __init__(self, frequencies: RealArray, arguments: Parameters, sparse: bool = False):
        self.frequencies = frequencies
        self.arguments = arguments
        self.sparse = sparse

    @property
    def lowest_number(self) -> int:
        """Arrays by m′ begin with this one.

        :meta private:
        """
        return min(0, *self.azimuthal_numbers)

    @property
    def rows(self) -> tuple[int, ...]:
        """Of each mode, in such arrays.

        :meta private:
        """
        return tuple(m - self.lowest_number for m in self.azimuthal_numbers)

    @property
    def harmonics_of_orbit(self) -> tuple[int, ...]:
        """Each mode's frequency over the orbit's. An antisymmetric part has that of its mode.

        :meta private:
        """
        is_labelled = len(self.labels) == len(self.azimuthal_numbers) > 1
        numbers = [m for _, m in self.labels] if is_labelled else self.azimuthal_numbers
        return tuple(max(abs(m), 1) for m in numbers)

    def __reduce__(self) -> tuple[Any, ...]:
        # LAL's dictionaries and vectors do not pickle, so a model is built anew.
        return type(self), (self.frequencies, self.arguments, self.sparse)

    @abstractmethod
    def polarizations(self, parameters: Parameters) -> tuple[ComplexArray, ComplexArray]:
        """Compute the waveform. A subclass must give this.

        Parameters
        ----------
        parameters : dict
            The source function's parameters.

        Returns
        -------
        tuple of numpy.ndarray
            h₊ and h× of each mode, (mode, frequency).
        """

    def components(self, parameters: Parameters) -> Components:
        """Compute the waveform as the likelihood takes it: unfactored unless overridden.

        Parameters
        ----------
        parameters : dict
            The source function's parameters.

        Returns
        -------
        Components
            ``modes``, ``plus`` and ``cross``, where h₊ = Σ plus·modes and h× = Σ cross·modes.
        """
        parts = self.polarizations(parameters)
        plus, cross = (np.ascontiguousarray(np.atleast_2d(part), complex) for part in parts)
        return Components(np.ones_like(plus), plus, cross)

    def twisting(self, parameters: Parameters) -> tuple[ComplexArray, ComplexArray]:
        """The components ``plus`` and ``cross``.

        :meta private:
        """
        return self.components(parameters)[1:]

    def coprecessing_modes(self, parameters: Parameters) -> ComplexArray:
        """Compute Scheme 1's references. The aligned-spin waveform stands in here.

        Parameters
        ----------
        parameters : dict
            The source function's parameters.

        Returns
        -------
        numpy.ndarray
            (mode, frequency).
        """
        aligned = {**parameters, "theta_jn": 1.0}
        for body in "12":
            if f"tilt_{body}" in parameters:
                spin = parameters[f"a_{body}"] * np.cos(parameters[f"tilt_{body}"])
                aligned[f"a_{body}"] = abs(spin)
                aligned[f"tilt_{body}"] = 0.0 if spin >= 0 else np.pi
        return self.components(aligned).plus

    @classmethod
    def stand_in(cls, arguments: Parameters) -> tuple[type["WaveformModel"], Parameters]:
        """Name a like but faster model, for set-up to find the posterior with.

        Parameters
        ----------
        arguments : dict
            The generator's ``waveform_arguments``.

        Returns
        -------
        tuple
            The class and its arguments.
        """
        return cls, arguments

    @classmethod
    def for_search(cls, arguments: Parameters) -> tuple[type["WaveformModel"], Parameters]:
        """Name such a model for the search alone, whose last steps take the model itself.

        Parameters
        ----------
        arguments : dict
            The generator's ``waveform_arguments``.

        Returns
        -------
        tuple
            The class and its arguments.
        """
        return cls.stand_in(arguments)


class TwistedModel(WaveformModel):
    """A model that gives its L-frame modes and twisting coefficients apart."""

    @abstractmethod
    def components(self, parameters: Parameters) -> Components: ...

    def polarizations(self, parameters: Parameters) -> tuple[ComplexArray, ComplexArray]:
        modes, plus, cross = self.components(parameters)
        return plus * modes, cross * modes

    def coprecessing_modes(self, parameters: Parameters) -> ComplexArray:
        return self.components(parameters).modes
