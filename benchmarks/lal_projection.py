"""A generator's waveform in a turning detector, by LAL's projection in the time domain."""

import copy

import lal
import lalsimulation
import numpy as np


def lal_detector(ifo):
    frame, shape = lal.FrDetector(), ifo.geometry
    frame.name = frame.prefix = "X1"
    frame.vertexLongitudeRadians, frame.vertexLatitudeRadians = np.radians(
        [shape.longitude, shape.latitude]
    )
    frame.vertexElevation, frame.xArmMidpoint = shape.elevation, 500 * shape.length
    frame.yArmMidpoint = 500 * shape.length
    frame.xArmAzimuthRadians = np.radians(90 - shape.xarm_azimuth) % (2 * np.pi)
    frame.yArmAzimuthRadians = np.radians(90 - shape.yarm_azimuth) % (2 * np.pi)
    frame.xArmAltitudeRadians, frame.yArmAltitudeRadians = shape.xarm_tilt, shape.yarm_tilt
    return lal.CreateDetector(lal.Detector(), frame, lal.LALDETECTORTYPE_IFODIFF)


def lal_signals(ifos, generator, point, rate):
    """On each detector's grid, in turn. LAL's error falls as its sampling ``rate`` rises.

    The waveform is tapered outside the detectors' band.
    """
    generator, grid, ifo = copy.deepcopy(generator), ifos.frequency_array, ifos[0]
    corners = [0.97 * ifo.minimum_frequency, ifo.minimum_frequency, ifo.maximum_frequency, grid[-1]]
    generator.waveform_arguments["minimum_frequency"] = corners[0]
    taper = np.sin(np.pi / 2 * np.interp(grid, corners, [0, 1, 1, 0])) ** 2
    taper = taper * np.exp(-2j * np.pi * grid * (point["geocent_time"] - ifos.start_time))
    series = []
    for spectrum in map(generator.frequency_domain_strain(point).get, ("plus", "cross")):
        values = np.fft.irfft(taper * spectrum, round(rate * ifos.duration))
        each = lal.CreateREAL8TimeSeries(
            "h", ifos.start_time, 0, 1 / rate, lal.StrainUnit, len(values)
        )
        each.data.data = values
        series.append(each)
    for ifo in ifos:
        strain = lalsimulation.SimDetectorStrainREAL8TimeSeries(
            *series, point["ra"], point["dec"], point["psi"], lal_detector(ifo)
        )
        first = round(float(strain.epoch - ifos.start_time) * rate)
        places = (first + np.arange(strain.data.length)) % len(values)
        spectrum = np.fft.rfft(np.bincount(places, strain.data.data))[: len(grid)]
        late = float(strain.epoch - ifos.start_time) - first / rate
        yield spectrum * np.exp(-2j * np.pi * grid * late) * ifo.frequency_mask
