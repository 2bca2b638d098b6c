"""The manual's code runs, and its links, names and quoted messages exist."""

import ast
import re
import textwrap
from pkgutil import resolve_name

import pytest
from helpers import ROOT

import bilby_mrb

PATHS = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = {path.name: path for path in PATHS}
PACKAGES = [path.parent.name for path in ROOT.glob("bilby_mrb/*/__init__.py")] + ["record"]
# These sample all 15 parameters, so they are compared with the example, which another test runs.
WHOLE_ANALYSES = ("README.md", "tutorial.md")
EXAMPLE = ROOT / "examples" / "fast.py"


def samples(name):
    return re.findall(r"```python\n(.*?)```", PAGES[name].read_text(), re.S)


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.S)
    headings = re.findall(r"^#+ (.*)", prose, re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def calls(code):
    """Each function's name, with its keyword arguments."""
    return {
        ast.unparse(node.func): {ast.unparse(keyword) for keyword in node.keywords}
        for node in ast.walk(ast.parse(code))
        if isinstance(node, ast.Call)
    }


def strings_of_the_package():
    for path in ROOT.glob("bilby_mrb/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.JoinedStr):
                yield "".join(p.value if isinstance(p, ast.Constant) else "…" for p in node.values)
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                yield node.value


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n in PAGES if samples(n) and n not in WHOLE_ANALYSES])
def test_code_samples_run(name):
    """Every guide builds on the data and the priors of the first guide's first sample."""
    namespace = {"__name__": "manual"}
    for code in dict.fromkeys([samples("getting-started.md")[0], *samples(name)]):
        exec(code, namespace)
    point, likelihood = namespace["injection"], namespace["likelihood"]
    exact = likelihood.full_grid_log_likelihood_ratio(point)
    assert likelihood.log_likelihood_ratio(point) == pytest.approx(exact, abs=0.1)


def test_the_tutorial_shows_the_whole_example():
    head, body = EXAMPLE.read_text().split("def main(outdir, n_live, n_eff):\n")
    head = head[head.index("import bilby") :]
    body = textwrap.dedent(body[: body.index("if __name__")])
    defaults = 'outdir, n_live, n_eff = "outdir_fast", 250, 3200\n'
    shown = "".join(samples("tutorial.md"))
    assert ast.unparse(ast.parse(shown)) == ast.unparse(ast.parse(head + defaults + body))


def test_the_readme_has_the_recommended_settings_of_the_example():
    [script] = samples("README.md")
    shown, example = calls(script), calls(EXAMPLE.read_text())
    assert all(keywords <= example[function] for function, keywords in shown.items())
    assert "sky_marginalization=True" in shown["ModeByModeRelativeBinning"]
    recommended = {"sampler='nautilus'", "conversion_function=generate_all_bbh_parameters"}
    assert recommended <= shown["bilby.run_sampler"]


@pytest.mark.parametrize("page", PAGES.values(), ids=list(PAGES))
def test_links_and_dotted_names_exist(page):
    text = page.read_text()
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
    for name in re.findall(rf"`((?:{'|'.join(PACKAGES)})\.(?!py`)[\w.]+)`", text):
        assert resolve_name(f"bilby_mrb.{name}")


def test_the_reference_lists_every_public_name():
    listed = re.findall(r":: bilby_mrb\.([\w.]+)", PAGES["reference.md"].read_text())
    assert set(bilby_mrb.__all__) <= set(listed)


def test_the_quoted_errors_and_warnings_are_the_package_s():
    cells = re.findall(r"^\| (`.*?`) \|", PAGES["troubleshooting.md"].read_text(), re.M)
    quoted = re.findall(r"`(.*?)`", " ".join(cells))
    strings = "\n".join(strings_of_the_package())
    patterns = {each: ".*".join(map(re.escape, each.strip("…").split("…"))) for each in quoted}
    assert quoted
    assert [each for each, pattern in patterns.items() if not re.search(pattern, strings)] == []
