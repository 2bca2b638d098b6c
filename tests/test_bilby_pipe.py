"""The real bilby_pipe on the files in configs/, with most parameters fixed to save time."""

import json
import os
import pickle
import re
import shlex
import shutil
import sys
from importlib.metadata import entry_points
from pathlib import Path

import bilby
import numpy as np
import pytest
from helpers import BINARY, ROOT, SPINS, assert_recovered, forked, kill_midway, run
from scipy import stats

from bilby_mrb.cli import main
from bilby_mrb.samplers.nautilus import Nautilus
from bilby_mrb.validation import run_check

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("brief_set_up")]

MANUAL = (ROOT / "docs" / "bilby-pipe.md").read_text()
SAMPLED = ("chirp_mass", "mass_ratio", "phase", "luminosity_distance")
SKY = ("ra", "dec", "psi")
QUICK = {
    "nlive": 50,
    "sample": "rwalk",
    "nact": 1,
    "maxmcmc": 15,
    "dlogz": 1,
    "first_update": {"min_eff": 30},
    "print_method": "interval-0.2",
    "check_point_plot": False,
}
FAINT = BINARY | {"luminosity_distance": 1600.0}  # is found and sampled sooner
# A given point spares the search, and a plain PriorDict bilby's check of the signal's length.
BRIEF = {
    "injection_dict": FAINT,
    "fiducial_parameters": FAINT,
    "sampling_frequency": 512,
    "default_prior": "PriorDict",
    "request_cpus": 1,
    **{f"{name}_marginalization": False for name in ("distance", "time", "phase")},
}
# Where time and phase are marginalized, it is a faint signal that is slow.
LOUD = dict.fromkeys(
    ["injection_dict", "fiducial_parameters"], BINARY | {"luminosity_distance": 900.0}
)

[FULL_GRID] = map(json.loads, re.findall(r"```json\n(.*?)```", MANUAL, re.S))


@pytest.fixture(autouse=True)
def _configs_with_a_small_prior(monkeypatch, tmp_path, _seeded_and_in_a_scratch_folder):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    sample_only(*SAMPLED)


def sample_only(*keys):
    shipped = (ROOT / "configs" / "injection.prior").read_text().splitlines()
    lines = {line.split()[0]: line for line in shipped}
    Path("configs/injection.prior").write_text(
        "\n".join(lines[key] if key in keys else f"{key} = {BINARY[key]}" for key in lines)
    )


def configured(name, **changes):
    path = Path(f"configs/{name}.ini")
    changes = {"sampler_kwargs": QUICK} | changes
    changes = {key.replace("_", "-"): value for key, value in changes.items()}
    kept = [line for line in path.read_text().splitlines() if line.split(" =")[0] not in changes]
    path.write_text("\n".join(kept + [f"{key} = {value}" for key, value in changes.items()]))
    return path


def command(program, *arguments):
    forked(entry_points(group="console_scripts")[program].load(), program, *arguments)


def jobs(name, **changes):
    """The commands that a local run would start."""
    command("bilby_pipe", configured(name, **changes))
    script = Path(f"outdir_{name}/submit/bash_{name}.sh").read_text()
    commands = map(shlex.split, re.findall(r"Running: (.*)\"", script))
    return [[Path(program).name, *arguments] for program, *arguments in commands]


def analyse(name, **changes):
    for job in jobs(name, **changes):
        command(*job)


def result_file(label="injection"):
    [path] = Path(f"outdir_{label}/result").glob("*_result.hdf5")
    return path


def validated(path, expected_code, options=("--max-samples", "100")):
    before = path.read_bytes()
    assert main(["validate", str(path), "--outdir", "checked", *options]) == expected_code
    assert path.read_bytes() == before
    assert len(list(Path("checked").glob("*.png"))) == 6
    return json.loads(next(Path("checked").glob("*_validation.json")).read_text())


def test_one_changed_line_runs_from_the_search_to_validation():
    run("bilby_pipe", configured("injection"), "--local")
    result = bilby.read_in_result(str(result_file()))
    posterior, record = result.posterior, result.meta_data["likelihood"]["mode_by_mode"]
    assert record["error"]["percentile_99"] <= record["tolerance"] == 0.1
    assert result.meta_data["mode_by_mode_check"]["passed"]
    assert_recovered(posterior, BINARY, result.priors, ["chirp_mass", "mass_ratio", "geocent_time"])
    for name in ("H1", "L1", "V1"):
        injected = result.meta_data["likelihood"]["interferometers"][name]
        snr = posterior[f"{name}_optimal_snr"].median()
        assert snr == pytest.approx(injected["optimal_SNR"], rel=0.25)
        assert np.isfinite(posterior[f"{name}_log_likelihood"]).all()

    moved = Path("outdir_injection").rename("outdir_moved")
    summary = validated(result_file("moved"), 0, options=())
    assert summary["effective_sample_size"] > 0.99 * len(posterior)
    reweighted = bilby.read_in_result(str(next(Path("checked").glob("*_reweighted.hdf5"))))
    assert reweighted.log_evidence == pytest.approx(result.log_evidence, abs=0.05)
    assert not list(moved.rglob("*reweighted*"))


def test_a_killed_analysis_resumes_and_is_reweighted_by_bilby_pipe():
    Path("full_grid.json").write_text(json.dumps(FULL_GRID))
    generation, analysis, _ = jobs(
        "injection", reweighting_configuration="full_grid.json", **BRIEF | {"request_cpus": 2}
    )
    command(*generation)
    kill_midway(analysis, r"\b[2-9]\d\dit ")
    output = run(*analysis)
    assert "Resume file successfully loaded" in output and "Keeping the bins" in output
    result = bilby.read_in_result(str(result_file()))
    assert result.meta_data["reweighted_using_rejection_sampling"]
    ours = result.log_bayes_factor + result.log_noise_evidence  # which reweighting leaves alone
    assert 0 < abs(result.log_evidence - ours) < 0.05
    assert validated(result_file(), 0)["passed"]


def sampled_and_reweighted(configuration, name, flags=(), **changes):
    """A run's result, and that of its analysis resumed with ``flags`` and a reweighting."""
    generation, analysis, *_ = jobs(name, **changes)
    command(*generation)
    command(*analysis)
    before = bilby.read_in_result(str(result_file(name)))
    result_file(name).rename(f"outdir_{name}/result/before.hdf5")
    Path("changes.json").write_text(json.dumps(configuration))
    found = before.meta_data["likelihood"]["mode_by_mode"]["fiducial_parameters"]
    command(
        *generation, *flags, "--reweighting-configuration", "changes.json",
        "--fiducial-parameters", json.dumps(found), "--update-fiducial-parameters", "False",
    )  # fmt: skip
    command(*analysis, *flags)
    after = bilby.read_in_result(str(result_file(name)))
    assert after.meta_data["reweighted_using_rejection_sampling"]
    return before, after


def test_fast_configuration_runs_over_the_sky_validates_and_is_reweighted_to_the_full_grid():
    sample_only(*SAMPLED, *SKY)
    # bilby's own marginalizations change nothing in this run, and the full grid must not get them.
    flags = ["--distance-marginalization", "True", "--phase-marginalization", "True"]
    before, after = sampled_and_reweighted(
        FULL_GRID, "fast", flags, sampler_kwargs={"n_live": 100, "n_eff": 200, "n_batch": 50},
        injection_dict=LOUD["injection_dict"], sampling_frequency=512, default_prior="PriorDict",
    )  # fmt: skip
    assert before.sampler == "nautilus"
    assert before.search_parameter_keys == ["chirp_mass", "mass_ratio"]
    assert before.meta_data["mode_by_mode_check"]["passed"]
    measured = ["chirp_mass", "mass_ratio", "luminosity_distance", "geocent_time", "ra", "dec"]
    few = ("--max-samples", "20")
    assert 0 < validated(Path("outdir_fast/result/before.hdf5"), 0, few)["sky_scatter"] < 0.12
    shutil.rmtree("checked")

    assert len(after.posterior) > 0.8 * len(before.posterior)
    assert 0 < abs(after.log_evidence - before.log_evidence) < 0.03
    for key in (*SKY, "geocent_time", *SAMPLED):
        assert stats.ks_2samp(before.posterior[key], after.posterior[key]).pvalue > 1e-3
        assert not before.priors[key].is_fixed and not after.priors[key].is_fixed
    for result in (before, after):
        truth = LOUD["injection_dict"]
        assert_recovered(result.posterior, truth, result.priors, measured, ["psi", "phase"])
    assert validated(result_file("fast"), 0, few)["passed"]


SEOBNR = ["SEOBNRv5PHM", "--waveform-arguments", "lmax_nyquist=1"]
SEOBNR += ["enable_antisymmetric_modes=false"]


@pytest.mark.parametrize(
    "model", [["IMRPhenomTPHM"], pytest.param(SEOBNR, marks=pytest.mark.seobnr)], ids=len
)
def test_a_result_is_resampled_with_a_time_domain_model(model, monkeypatch):
    sample_only(*SKY, "chirp_mass", "phase", "luminosity_distance", "geocent_time")
    monkeypatch.setitem(Nautilus.default_kwargs, "n_batch", 20)
    monkeypatch.setattr(run_check, "SAMPLES", 20)
    analyse("fast", **BRIEF | {"sampler_kwargs": {"n_live": 50, "n_eff": 100, "n_batch": 50}})
    options = ["--outdir", "new", "--n-eff", "60", "--npool", "1", "--approximant", *model]
    assert main(["resample", str(result_file("fast")), *options]) == 0
    [path] = Path("new").glob("*_result.hdf5")
    old, new = (bilby.read_in_result(str(each)) for each in (result_file("fast"), path))
    assert new.meta_data["likelihood"]["waveform_arguments"]["waveform_approximant"] == model[0]
    assert 0.05 < abs(new.log_bayes_factor - old.log_bayes_factor) < 10
    assert_recovered(new.posterior, FAINT, new.priors, ["chirp_mass"], ["luminosity_distance"])
    assert main(["validate", str(path), "--outdir", "checked", "--max-samples", "3"]) == 0


@pytest.mark.seobnr
@pytest.mark.parametrize(
    "way",
    [
        {"frequency_domain_source_model": "gwsignal_binary_black_hole"},
        {"waveform_generator": "bilby.gw.waveform_generator.GWSignalWaveformGenerator"},
    ],
    ids=["function", "class"],
)
def test_data_generation_sets_seobnr_up(way):
    arguments = {"lmax_nyquist": 1, "enable_antisymmetric_modes": False}
    changes = {"waveform_approximant": "SEOBNRv5PHM", "waveform_arguments_dict": arguments}
    sample_only(*SKY, "chirp_mass", "phase", "luminosity_distance", "geocent_time")
    command(*jobs("fast", **BRIEF | changes | way)[0])
    [path] = Path("outdir_fast/data").glob("*_data_dump.pickle")
    record = pickle.loads(path.read_bytes()).meta_data["fiducial_parameters"].record
    assert record["waveform_model"].endswith("SEOBNRv5PHM")
    assert record["error"]["percentile_99"] <= 0.1


def test_a_marginalized_run_is_reweighted_to_other_priors():
    """Half of the phases are ruled out, which doubles the density of the rest."""
    Path("half.prior").write_text("phase = Uniform(minimum=0, maximum=np.pi, name='phase')")
    marginalized = {f"{name}_marginalization": True for name in ("distance", "time", "phase")}
    before, after = sampled_and_reweighted(
        {"prior-file": "half.prior"}, "injection", sampling_seed=1, **BRIEF | LOUD | marginalized
    )
    share = np.mean(before.posterior["phase"] < np.pi)
    assert after.posterior["phase"].max() < np.pi and "mass_1_source" in after.posterior
    assert after.log_evidence - before.log_evidence == pytest.approx(np.log(2 * share), abs=0.15)


@pytest.mark.parametrize("extension", ["hdf5", "json"])
def test_a_merge_of_parallel_runs_does_not_pass_on_the_first_runs_word(extension):
    sample_only("luminosity_distance")
    analyse("injection", n_parallel=2, result_format=extension, **BRIEF)
    [path] = Path("outdir_injection/result").glob(f"*merge_result.{extension}")
    verdict = bilby.read_in_result(str(path)).meta_data["mode_by_mode_check"]["verdict"]
    assert verdict.startswith("PASS: all 2" if extension == "hdf5" else "NOT CHECKED as a whole")


def test_a_misspelt_option_is_refused(capfd):
    generation, *_ = jobs("injection", extra_likelihood_kwargs={"tolerence": 0.01}, **BRIEF)
    with pytest.raises(AssertionError):
        command(*generation)
    assert "extra-likelihood-kwargs has ['tolerence']" in capfd.readouterr().err


def test_validate_fails_a_run_with_far_too_few_bins():
    sample_only("chirp_mass", "luminosity_distance")
    selector = {"bin_selector": "helpers.coarse_edges"}
    analyse("injection", extra_likelihood_kwargs=selector, **BRIEF)
    assert validated(result_file(), 1)["error_percentiles"]["99"] > 0.1


def test_calibration_is_marginalized_and_validated():
    sample_only("chirp_mass", "luminosity_distance")
    widths = "{H1: 0.05, L1: 0.05, V1: 0.05}"
    analyse(
        "injection", calibration_model="CubicSpline", spline_calibration_nodes=4,
        spline_calibration_amplitude_uncertainty_dict=widths,
        spline_calibration_phase_uncertainty_dict=widths,
        calibration_marginalization=True, number_of_response_curves=20, **BRIEF,
    )  # fmt: skip
    posterior = bilby.read_in_result(str(result_file())).posterior
    assert posterior["recalib_index"].nunique() > 5
    assert validated(result_file(), 0)["passed"]


def test_a_catalogues_settings_sample_the_calibration_and_each_detectors_result_validates():
    frequencies, ones = np.geomspace(10, 600, 20), np.ones(20)
    columns = [frequencies, ones, 0 * ones, 0.95 * ones, -0.03 * ones, 1.05 * ones, 0.03 * ones]
    np.savetxt("envelope.txt", np.transpose(columns))
    marginalized = {f"{name}_marginalization": True for name in ("distance", "time", "phase")}
    analyse(
        "injection", detectors="[H1, L1]", coherence_test=True, time_reference="H1",
        minimum_frequency="{H1: 20, L1: 25, waveform: 13.3}", maximum_frequency=224,
        calibration_model="CubicSpline", spline_calibration_nodes=4,
        spline_calibration_envelope_dict="{H1: envelope.txt, L1: envelope.txt}",
        **BRIEF | LOUD | marginalized,
    )  # fmt: skip
    paths = sorted(Path("outdir_injection/result").glob("*_result.hdf5"))
    for path, names in zip(paths, [["H1", "L1"], ["H1"], ["L1"]], strict=True):
        result = bilby.read_in_result(str(path))
        assert "H1_time" not in result.search_parameter_keys
        assert sorted(result.meta_data["likelihood"]["interferometers"]) == names
        for name in names:
            assert result.posterior[f"recalib_{name}_phase_1"].nunique() > 5
        assert result.posterior["geocent_time"].median() == pytest.approx(
            BINARY["geocent_time"], abs=0.02
        )
        assert result.meta_data["mode_by_mode_check"]["passed"]
        assert main(["validate", str(path), "--outdir", "checked", "--max-samples", "20"]) == 0


def test_the_catalogue_configuration_has_the_nodes_posterior_and_validates():
    path, intrinsic = Path("configs/catalogue.prior"), SPINS | {"mass_ratio": 0.65}
    lines = [line for line in path.read_text().splitlines() if line.split()[0] not in intrinsic]
    injected = {"a_1": 0.4, "a_2": 0.3, "tilt_2": 0.8}
    path.write_text("\n".join([*lines, *(f"{k} = {v}" for k, v in (intrinsic | injected).items())]))
    analyse("catalogue", sampler_kwargs={"n_live": 100, "n_eff": 300, "n_batch": 100})
    result = bilby.read_in_result(str(result_file("catalogue")))
    nodes = [key for key in result.search_parameter_keys if key.startswith("recalib_")]
    assert len(nodes) == 40 and result.meta_data["mode_by_mode_check"]["passed"]
    widths = [result.posterior[key].std() / result.priors[key].sigma for key in nodes]
    assert min(widths) > 0.7 and max(widths) < 1.3
    assert_recovered(result.posterior, {"chirp_mass": 22}, result.priors, ["chirp_mass"])
    validated(result_file("catalogue"), 0, ("--max-samples", "30"))


def test_precomputed_curves_pass_the_search_of_data_generation():
    widths = "{H1: 0.05, L1: 0.05, V1: 0.05}"
    generation, *_ = jobs(
        "injection", calibration_model="Precomputed", spline_calibration_nodes=4,
        spline_calibration_amplitude_uncertainty_dict=widths,
        spline_calibration_phase_uncertainty_dict=widths, default_prior="PriorDict",
        injection_dict=FAINT,
    )  # fmt: skip
    assert "Completed data generation" in run(*generation)


def test_nessai_configuration_runs():
    small = {"sampler_kwargs": {"nlive": 100, "nessai_plot": False}, "reference_frame": "sky"}
    marginalized = {"phase_marginalization": True, "time_marginalization": True}
    analyse("nessai", **BRIEF | LOUD | small | marginalized)
    assert bilby.read_in_result(str(result_file("nessai"))).sampler == "nessai"
    assert validated(result_file("nessai"), 0)["passed"]


@pytest.mark.parametrize(("scheduler", "pattern"), [("condor", "*.submit"), ("slurm", "*.sh")])
def test_submit_files_are_written_for_parallel_jobs(scheduler, pattern):
    command("bilby_pipe", configured("gw190814", scheduler=scheduler, n_parallel=3))
    names = [path.name for path in Path("outdir_gw190814/submit").glob(pattern)]
    for job in ("generation", "par0", "par1", "par2", "merge"):
        assert any(Path(name).stem.endswith(job) for name in names), names
    complete = Path("outdir_gw190814/gw190814_config_complete.ini").read_text()
    assert "likelihood-type=bilby_mrb.ModeByModeRelativeBinning" in complete


def test_the_manuals_slurm_line_leaves_no_option_of_sbatch_empty():
    [logs] = re.findall(r"^scheduler-args = (.*)", MANUAL, re.MULTILINE)
    command("bilby_pipe", configured("gw190814", scheduler="slurm", scheduler_args=logs))
    script = Path("outdir_gw190814/submit/slurm_gw190814_master.sh").read_text()
    assert "--output=OUTDIR/%x.out" in script
    assert not re.search(r"--\w+= ", script)
