import re

import bilby
import pytest

from bilby_mrb.cli import main
from bilby_mrb.demo.analysis import ORDINARY
from bilby_mrb.samplers.nautilus import Nautilus


@pytest.mark.slow
@pytest.mark.usefixtures("brief_set_up")
def test_the_full_demo_samples_all_parameters(capsys, monkeypatch):
    for name, value in {"n_live": 150, "n_eff": 150, "n_batch": 50}.items():
        monkeypatch.setitem(Nautilus.default_kwargs, name, value)
    assert main(["demo", "--full", "--outdir", "demo"]) == 0
    output = capsys.readouterr().out
    print(output[-900:])
    assert re.search(r"Posterior: +15 parameters.*Scatter from the sky.*PASS", output, re.S)
    posterior = bilby.read_in_result("demo/demo_result.json").posterior
    for key in ORDINARY.keys() - {"luminosity_distance"}:  # which the simulation sets by the SNR
        assert 0 < abs(posterior[key].median() - ORDINARY[key]) < 4 * posterior[key].std()
