import bilby
import numpy as np
import pytest
from helpers import BINARY

from bilby_mrb.waveform import lal_inputs, lal_modes
from bilby_mrb.waveform.lal_modes import LalModes

FREQUENCIES = np.geomspace(20, 512, 40)


def modes(**options):
    return LalModes(FREQUENCIES, lal_inputs.HIGHER_MODES, 20.0, options)


def binary(sample):
    converted, _ = bilby.gw.conversion.convert_to_lal_binary_black_hole_parameters(sample)
    return lal_inputs.binary(converted, 20.0)


@pytest.mark.parametrize("aligned", [False, True])
def test_the_c_function_gives_what_its_wrapper_does(aligned, monkeypatch):
    """Among the aligned draws are some for which LAL gives up its MSA angles, and goes on."""
    priors = bilby.gw.prior.BBHPriorDict(aligned_spin=aligned)
    binaries, source = [binary(priors.sample()) for _ in range(200)], modes()
    wrapped = [source.through_wrappers(each) for each in binaries]
    monkeypatch.delattr(LalModes, "through_wrappers")
    np.testing.assert_array_equal([source(each) for each in binaries], wrapped)


def test_a_failure_raises_lals_error_and_spares_the_next_call():
    source, good = modes(), binary(BINARY)
    before = source(good)
    with lal_inputs.quiet_lal(), pytest.raises(RuntimeError, match="Internal function call failed"):
        source(good._replace(distance=-1.0))
    np.testing.assert_array_equal(source(good), before)


@pytest.mark.parametrize(
    ("name", "value"),
    [("ARGUMENTS", "(INT4 m) -> int"), ("SEQUENCE", 112), ("VALUES", 0), ("_missing", ["XLAL"])],
)
def test_another_c_interface_is_noticed_and_not_called(name, value, monkeypatch, log):
    expected = modes()(binary(BINARY))
    monkeypatch.setattr(lal_modes, name, value)
    monkeypatch.setattr(lal_modes, "is_familiar", lal_modes.is_familiar.__wrapped__)
    monkeypatch.delattr(lal_modes, "_directly")
    np.testing.assert_array_equal(modes()(binary(BINARY)), expected)
    assert "through its Python wrappers" in log.text
