"""A sample in the user's parameters → the source function's parameters, the sky and the time."""

from bilby.gw import GravitationalWaveTransient
from bilby.gw.conversion import (
    convert_to_lal_binary_black_hole_parameters,
    convert_to_lal_binary_neutron_star_parameters,
)

from ..common import Parameters, Point

SKY = ("ra", "dec", "psi", "geocent_time")

# With none of these, bilby's conversion only turns chirp mass and mass ratio into the masses.
_NEED_BILBY = frozenset(
    [
        *("mass_1", "mass_2", "total_mass", "chi_1", "chi_2", "delta_phase"),
        *("cos_tilt_1", "cos_tilt_2", "cos_theta_jn"),
        *(f"{mass}_source" for mass in ("mass_1", "mass_2", "chirp_mass", "total_mass")),
    ]
)


class Conversion:
    """Reads a sample as ``standard``, bilby's own likelihood, does. The sample is not changed."""

    def __init__(self, standard: GravitationalWaveTransient):
        generator = standard.waveform_generator
        self.source_keys = sorted(generator.source_parameter_keys)
        self.time_key = f"{standard.time_reference}_time"
        self.sky_keys = (
            ("ra", "dec") if standard.reference_frame == "sky" else ("zenith", "azimuth")
        )
        self._standard = standard
        self._convert = generator.parameter_conversion
        self._is_plain = self._convert is convert_to_lal_binary_black_hole_parameters
        self.is_bilbys = (
            self._is_plain or self._convert is convert_to_lal_binary_neutron_star_parameters
        )
        self._lean_keys = {*self.source_keys, "chirp_mass", "mass_ratio"} - {"mass_1", "mass_2"}
        self._is_geocentric = self.sky_keys[0] == "ra" and self.time_key == "geocent_time"

    def __call__(self, sample: Parameters) -> Point:
        point = dict(sample)
        if self._is_plain and self._lean_keys <= point.keys() and _NEED_BILBY.isdisjoint(point):
            ratio = point["mass_ratio"]
            total = point["chirp_mass"] * (1 + ratio) ** 1.2 / ratio**0.6
            point["mass_1"] = total / (1 + ratio)
            point["mass_2"] = point["mass_1"] * ratio
        else:
            converted = self.source(point)
            point.update({key: converted[key] for key in self.source_keys})
        if not self._is_geocentric:
            point.update(self._standard.get_sky_frame_parameters(point))
        return point

    def source(self, sample: Parameters) -> Point:
        """All that the generator's own conversion function derives."""
        sample = dict(sample)
        for body in "12" if self.is_bilbys else "":
            if sample.get(f"chi_{body}_in_plane") == 0 and sample.get(f"chi_{body}") == 0:
                del sample[f"chi_{body}_in_plane"]  # bilby would divide zero by zero for the tilt
        return self._convert(sample)[0]
