"""SEOBNRv5HM and SEOBNRv5PHM (Pompili et al., arXiv:2303.18039; Ramos-Buades et al., 2303.18046).

They come from pyseobnr, which is imported only when it is needed.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import lal

from ..common import Parameters
from .lal_inputs import BILBY_ARGUMENTS
from .time_domain import SPINS, TimeDomainModel, TimeDomainModes


class SEOBNRv5HM(TimeDomainModel):
    precesses = False

    def time_series(self, binary: Parameters, lowest: float, step: float) -> TimeDomainModes:
        with _failing_as_lal():
            times, modes = self._waveform(binary, lowest, step).generate_td_modes()
        return TimeDomainModes(times[0], modes)

    def _waveform(self, binary: Parameters, lowest: float, step: float, **more: Any) -> Any:
        from pyseobnr.generate_waveform import GenerateWaveform

        arguments, modes = self.arguments, self.arguments.get("mode_array")
        options = {
            key: value
            for key, value in arguments.items()
            if key not in BILBY_ARGUMENTS and value is not None
        }
        given = {
            **{key.replace("_", ""): binary[key] for key in ("mass_1", "mass_2", *SPINS)},
            "distance": binary["luminosity_distance"], "f_ref": binary["reference_frequency"],
            "f22_start": lowest, "deltaT": step, "approximant": type(self).__name__,
            "ModeArray": modes and [(int(ell), int(m)) for ell, m in modes],
        }  # fmt: skip
        return GenerateWaveform(options | given | more)


class SEOBNRv5PHM(SEOBNRv5HM):
    precesses = has_phase_noise = True
    phase_remedy = (
        "Its antisymmetric modes do not follow the phase, and the waveform argument "
        "enable_antisymmetric_modes=False leaves them out. "
    )

    def time_series(self, binary: Parameters, lowest: float, step: float) -> TimeDomainModes:
        import quaternion

        with _failing_as_lal():
            waveform = self._waveform(
                binary, lowest, step, coprecessing_modes_only=True, polarizations_from_coprec=True
            )
            waveform.generate_td_polarizations()
        model, mass = waveform.model, binary["mass_1"] + binary["mass_2"]
        scale = -mass * lal.MRSUN_SI / (binary["luminosity_distance"] * 1e6 * lal.PC_SI)
        modes = {label: scale * strain for label, strain in model.imr_full.items()}
        turns = [quaternion.as_euler_angles(each).T for each in (model.quatI2J, model.quatP2J)]
        # pyseobnr puts the heavier body first, which turns the orbit by half.
        return TimeDomainModes(model.t[0], modes, [(0, 0, lal.PI * waveform.swap_masses), *turns])


@contextmanager
def _failing_as_lal() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise RuntimeError(str(error)) from error
