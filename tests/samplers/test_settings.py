"""Options as scripts and ini files give them."""

import numpy as np
import pytest
from toys import Peak, box, tiny

from bilby_mrb.samplers.nautilus import Nautilus

CLEAN = {
    "n_live": 60, "n_eff": 100, "n_update": 50, "n_batch": 50, "n_networks": 1, "n_shell": 2,
    "enlarge_per_dim": 1.2, "n_points_min": None, "split_threshold": 50, "n_like_new_bound": 1000,
    "f_live": 0.25, "discard_exploration": False, "seed": 3, "resume": False,
    "check_point_delta_t": 100, "n_like_max": 10_000, "start_from": None,
    "neural_network_kwargs": {
        "hidden_layer_sizes": [32, 16], "max_iter": 20, "alpha": 1e-3, "shuffle": False,
        "batch_size": 64, "activation": "tanh",
    },
}  # fmt: skip


def converted(value, convert):
    if isinstance(value, dict):
        return {key: converted(each, convert) for key, each in value.items()}
    return convert(value)


def settings(**options):
    return Nautilus(Peak(), box(), soft_init=True, **options).kwargs


@pytest.mark.parametrize(
    "convert",
    [
        str,
        lambda value: np.array(value)[()],
        lambda value: float(value) if type(value) is int else value,
    ],
    ids=["text", "numpy", "floats"],
)
def test_other_types_give_the_clean_values(convert):
    assert repr(settings(**converted(CLEAN, convert))) == repr(settings(**CLEAN))
    assert settings(**CLEAN) == CLEAN


def test_an_ini_files_values_give_the_clean_run():
    network = CLEAN["neural_network_kwargs"] | {"hidden_layer_sizes": ["32", "16"], "shuffle": "no"}
    ini = {"n_live": 6e1, "n_points_min": "none", "resume": "no", "discard_exploration": "False"}
    clean, likelihood = tiny(**CLEAN), Peak()
    result = tiny(likelihood=likelihood, **CLEAN | ini | {"neural_network_kwargs": network})
    np.testing.assert_array_equal(result.samples, clean.samples)
    assert likelihood.calls > result.num_likelihood_evaluations  # so it did not resume


def test_aliases_serve_alone_or_in_agreement():
    found = settings(nlive="1e2", npoints=100, sampling_seed=2**62 + 1, check_point_deltaT="inf")
    assert [found[key] for key in ("n_live", "seed", "check_point_delta_t")] == [
        100, 2**62 + 1, np.inf
    ]  # fmt: skip
    assert settings(seed="none")["seed"] is None
    for cores in ({"npool": 1, "queue_size": "2"}, {"npool": np.int64(2)}):
        assert Nautilus(Peak(), box(), soft_init=True, **cores).npool == 2


@pytest.mark.parametrize(
    "options",
    [
        {"f_live": 50}, {"f_live": 0}, {"n_eff": 0}, {"n_eff": np.inf}, {"n_live": 0},
        {"nlive": 2}, {"n_live": 100.5}, {"n_live": None}, {"n_live": True}, {"n_update": 0},
        {"n_shell": 0}, {"n_networks": -1}, {"n_points_min": 2}, {"enlarge_per_dim": 0.9},
        {"split_threshold": np.nan}, {"n_like_new_bound": 0}, {"seed": -1}, {"seed": 1.5},
        {"resume": "perhaps"}, {"discard_exploration": None}, {"check_point_delta_t": -1},
        {"npool": 0}, {"npool": "2"}, {"npool": 2.0}, {"exit_code": "x"}, {"use_ratio": "x"},
        {"nlive": 50, "n_live": 400}, {"seed": 1, "sampling_seed": 2}, {"npool": 2, "threads": 3},
        {"check_point_deltaT": 1, "check_point_delta_t": 2}, {"n_lve": 5}, {"dlogz": 0.1},
        {"neural_network_kwargs": "small"},
        *({"neural_network_kwargs": each} for each in [
            {"layers": 2}, {"random_state": 1}, {"hidden_layer_sizes": [8, 0]}, {"max_iter": "x"},
            {"activation": "rellu"}, {"momentum": 2},
        ]),
    ],
    ids=str,
)  # fmt: skip
def test_a_wrong_option_is_named_before_the_first_call(options):
    likelihood = Peak()
    with pytest.raises(ValueError, match=".*".join(options)):
        Nautilus(likelihood, box(), **options)
    assert likelihood.calls == 0
