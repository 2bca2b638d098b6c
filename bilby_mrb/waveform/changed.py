"""A served model whose modes are changed, as tests of general relativity and lensing studies do."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ..common import ComplexArray, Parameters, RealArray
from .lal_inputs import NON_GR, Mode
from .model import Components, WaveformModel


class Found(NamedTuple):
    factors: ComplexArray  # (mode, frequency), or one row for all modes
    non_gr: dict[str, float]  # LAL's own deviations, named as waveform arguments


class Change(ABC):
    is_by_mode = False  # whether the modes get factors of their own

    @abstractmethod
    def __call__(self, frequencies: RealArray, modes: tuple[Mode, ...], point: Parameters) -> Found:
        """``modes`` has the (ℓ, m′) of each row."""


class ChangedModel(WaveformModel):
    def __init__(self, plain: WaveformModel, change: Change):
        super().__init__(plain.frequencies, plain.arguments, plain.sparse)
        self.azimuthal_numbers, self.labels = plain.azimuthal_numbers, plain.labels
        self._plain, self._change = plain, change

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._plain, self._change)

    def components(self, parameters: Parameters) -> Components:
        factors, non_gr = self._change(self.frequencies, self.labels, parameters)
        modes, plus, cross = self._plain.components({**parameters, NON_GR: non_gr})
        return Components(factors * modes, plus, cross)

    def twisting(self, parameters: Parameters) -> tuple[ComplexArray, ComplexArray]:
        return self._plain.twisting(parameters)

    def polarizations(self, parameters: Parameters) -> tuple[ComplexArray, ComplexArray]:
        modes, plus, cross = self.components(parameters)
        return plus * modes, cross * modes

    def coprecessing_modes(self, parameters: Parameters) -> ComplexArray:
        factors, non_gr = self._change(self.frequencies, self.labels, parameters)
        return factors * self._plain.coprecessing_modes({**parameters, NON_GR: non_gr})
