"""Other likelihoods for the same model, each as a function of a bilby sample."""

import bilby
import numpy as np
from bilby.gw import source

from bilby_mrb.waveform.lal_inputs import NO_MULTIBANDING, binary


def standard(observation):
    """The likelihood object as users run it, with LAL's multibanding on."""
    ifos, generator = observation.interferometers, observation.generator()
    return bilby.gw.GravitationalWaveTransient(ifos, generator)


def multiband(observation):
    generator = observation.generator(source.binary_black_hole_frequency_sequence)
    generator.waveform_arguments.pop("minimum_frequency")
    return bilby.gw.likelihood.MBGravitationalWaveTransient(
        observation.interferometers, generator, priors=observation.priors.copy(), highest_mode=4
    ).log_likelihood_ratio


def original_binning(observation, epsilon):
    """The likelihood object. Multibanding is off, as it would bias the fiducial waveform alone."""
    return bilby.gw.likelihood.RelativeBinningGravitationalWaveTransient(
        observation.interferometers,
        observation.generator(source.lal_binary_black_hole_relative_binning, **NO_MULTIBANDING),
        dict(observation.fiducial),
        epsilon=epsilon,
    )


def cogwheel_event(ifos, epoch):
    from cogwheel.data import EventData

    masks = np.array([ifo.frequency_mask for ifo in ifos])
    noise = np.array([ifo.amplitude_spectral_density_array for ifo in ifos])
    return EventData(
        eventname="benchmark",
        frequencies=ifos.frequency_array,
        strain=np.array([ifo.frequency_domain_strain for ifo in ifos]),
        wht_filter=1 / np.where(masks, noise, np.inf),
        detector_names=[ifo.name[0] for ifo in ifos],
        tgps=epoch,
        tcoarse=epoch - ifos.start_time,
    )


class Cogwheel:
    """Samples are translated beforehand, so that the time is cogwheel's alone."""

    def __init__(self, observation, points, phase_tolerance):
        from cogwheel.likelihood import RelativeBinningLikelihood
        from cogwheel.waveform import WaveformGenerator

        ifos, self._epoch = observation.interferometers, observation.fiducial["geocent_time"]
        self._reference_frequency = observation.waveform_arguments["reference_frequency"]
        event = cogwheel_event(ifos, self._epoch)
        self._likelihood = RelativeBinningLikelihood(
            event,
            WaveformGenerator.from_event_data(event, "IMRPhenomXPHM"),
            self._translate(observation.fiducial),
            pn_phase_tol=phase_tolerance,
        )
        self._likelihood.asd_drift = np.ones(len(ifos))  # bilby makes no such correction
        self._translated = {tuple(point.values()): self._translate(point) for point in points}

    def __call__(self, point):
        return self._likelihood.lnlike(self._translated[tuple(point.values())])

    def _translate(self, sample):
        point, _ = bilby.gw.conversion.convert_to_lal_binary_black_hole_parameters(sample)
        # cogwheel's in-plane spins are those at a phase of zero.
        frame = binary(point | {"phase": 0.0}, self._reference_frequency)
        spins = ("s1x_n", "s1y_n", "s1z", "s2x_n", "s2y_n", "s2z")
        renamed = {"m1": "mass_1", "m2": "mass_2", "phi_ref": "phase", "ra": "ra", "dec": "dec",
                   "psi": "psi", "d_luminosity": "luminosity_distance"}  # fmt: skip
        return {
            **dict(zip(spins, frame.bodies[2:], strict=True)),
            **{theirs: point[ours] for theirs, ours in renamed.items()},
            "iota": frame.inclination,
            "f_ref": self._reference_frequency,
            "t_geocenter": point["geocent_time"] - self._epoch,
            **dict.fromkeys(["l1", "l2"], 0.0),
        }
