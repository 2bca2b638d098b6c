# Each target builds the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -n 2 --dist worksteal --durations 20
# This dependency of pyseobnr does not build with today's setuptools.
PYGSL = $(BIN)/pip install --quiet "setuptools<75" wheel setuptools_scm numpy swig cython && \
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/pip install --quiet --no-build-isolation pygsl_lite

.PHONY: demo test test-slow test-seobnr lint docs benchmark benchmark-environment

demo: $(VENV)/extra-nautilus
	$(BIN)/bilby-mrb demo --full --outdir outdir_demo

test: $(VENV)/extra-test,nautilus
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/extra-test,nautilus,pipe,nessai
	$(PYTEST) -m slow

# pyseobnr builds for some minutes, against GSL's headers (Debian's libgsl-dev).
test-seobnr: $(VENV)/extra-test,nautilus,pipe,seobnr
	$(PYTEST) -m seobnr

lint: $(VENV)/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/extra-docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/docs

# Each of the manual's tables goes into a file of its name. A stopped run goes on with the next.
TABLES := time_and_error call_profile option_costs setup_cost models precession prior \
	paper_results search injections sky_error posterior post_processing agreement evidence \
	peaks pp_test calibration neutron_stars compiling time_domain long_signals cogwheel_sampler
ARGUMENTS_precession := --points 200
ARGUMENTS_prior := --prior --points 100
ARGUMENTS_call_profile := high_q long_nsbh
ARGUMENTS_option_costs := high_q
ARGUMENTS_paper_results := high_q low_q gw151226_like gw190521_like
ARGUMENTS_sky_error := ordinary high_q low_q
ARGUMENTS_posterior := ordinary gw190814 $(STRAIN)
ARGUMENTS_cogwheel_sampler := $(ARGUMENTS_posterior)
ARGUMENTS_post_processing := ordinary
ARGUMENTS_agreement := ordinary
ARGUMENTS_evidence := ordinary
ARGUMENTS_time_domain := ordinary --sample --direct
ARGUMENTS_calibration := ordinary --dynesty

benchmark: $(TABLES:%=outdir_benchmarks/%.md)

outdir_benchmarks/%.md: | $(VENV)/extra-benchmark
	mkdir -p $(@D)
	$(BIN)/python benchmarks/$(subst prior,precession,$*).py $(ARGUMENTS_$*) > $@.part
	mv $@.part $@

benchmark-environment: $(VENV)/extra-benchmark

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/extra-%: pyproject.toml | $(BIN)/pip
	$(if $(findstring nessai,$*),$(BIN)/pip install --quiet torch==2.13.0)
	$(if $(findstring seobnr,$*),$(PYGSL))
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
