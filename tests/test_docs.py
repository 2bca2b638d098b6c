"""The manual's code runs, and its links and names exist."""

import re
from pkgutil import resolve_name

import pytest
from helpers import ROOT

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
PACKAGES = [path.parent.name for path in ROOT.glob("bilby_mrb/*/__init__.py")] + ["record"]


def samples(name):
    return re.findall(r"```python\n(.*?)```", PAGES[name].read_text(), re.S)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PAGES if samples(name)])
def test_code_samples_run(name):
    """Every page builds on the data and the priors of the manual's first sample."""
    namespace = {"__name__": "manual"}
    for code in dict.fromkeys([samples("getting-started.md")[0], *samples(name)]):
        exec(code, namespace)
    point, likelihood = namespace["injection"], namespace["likelihood"]
    exact = likelihood.full_grid_log_likelihood_ratio(point)
    assert likelihood.log_likelihood_ratio(point) == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize("page", PAGES.values(), ids=list(PAGES))
def test_links_and_dotted_names_exist(page):
    text = page.read_text()
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for name in re.findall(rf"`((?:{'|'.join(PACKAGES)})\.(?!py`)[\w.]+)`", text):
        assert resolve_name(f"bilby_mrb.{name}")
