"""ln L on dense grids, from bilby's own full-grid signal and none of our code."""

import numpy as np

KEPT = 1000  # many tests sum over the same few hundred waveforms
_waveforms = {}


def _waveform(generator, point):
    key = repr(
        (generator.duration, generator.sampling_frequency, generator.waveform_arguments, point)
    )
    if key not in _waveforms:
        if len(_waveforms) == KEPT:
            _waveforms.clear()
        _waveforms[key] = generator.frequency_domain_strain(point)
    return _waveforms[key]


def log_l_by_time_and_distance(observation, point, changes, times, distances):
    """Yield ln L as (time, distance) for each change to the other parameters of ``point``."""
    ifos = observation.interferometers
    generator = observation.full_grid_likelihood().waveform_generator
    weights = np.array(
        [4 / ifo.duration * ifo.frequency_mask / ifo.power_spectral_density_array for ifo in ifos]
    )
    strain = np.array([ifo.frequency_domain_strain for ifo in ifos])
    shifts = np.exp(-2j * np.pi * np.outer(ifos.frequency_array, times - point["geocent_time"]))
    scales = point["luminosity_distance"] / distances
    for change in changes:
        changed = point | change
        polarizations = _waveform(generator, changed)
        signal = np.array([ifo.get_detector_response(polarizations, changed) for ifo in ifos])
        overlap = (np.sum(weights * strain.conj() * signal, axis=0) @ shifts).real
        yield np.outer(overlap, scales) - np.sum(weights * np.abs(signal) ** 2) * scales**2 / 2
