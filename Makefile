PYTHON ?= python3
MAIN := .venv
FRAMEWORKS := .venv-frameworks
OLDEST := .venv-oldest
NEWEST := .venv-newest
NEWEST_PYTHON ?= $$(.ci/newest-python $(NEWEST)-python)
PIP := -m pip install --quiet --disable-pip-version-check
INSTALL := $(PIP) --constraint constraints.txt
PUBLISHED := all tracks networks transfer no-links step-zero teams teams-no-links
RECIPE := pyproject.toml constraints.txt

.PHONY: compare test lint docs test-frameworks test-oldest test-newest retrain retune publish tables

compare: $(MAIN)/.core
	$(MAIN)/bin/dosc benchmark first --out results/compare

test: $(MAIN)/.dev
	$(MAIN)/bin/pytest --quiet --numprocesses auto --maxprocesses 4

lint: $(MAIN)/.dev
	$(MAIN)/bin/ruff check .
	$(MAIN)/bin/ruff format --check .
	$(MAIN)/bin/mypy
	$(MAIN)/bin/lint-imports --no-cache

docs: $(MAIN)/.dev
	$(MAIN)/bin/mkdocs build --strict

# RLlib pins gymnasium 1.2.2, our oldest, so the faces are checked again here.
test-frameworks: $(FRAMEWORKS)/.all
	$(FRAMEWORKS)/bin/pytest --quiet -m "not oldest" tests/frameworks tests/envs/test_faces.py

test-oldest: $(OLDEST)/.all
	$(OLDEST)/bin/pytest --quiet -m "" --numprocesses auto --maxprocesses 2 tests/oldest \
		tests/envs/test_faces.py tests/envs/test_rl_conventions.py \
		tests/scoring/test_scoring_through_wrappers.py tests/adapters/test_sb3_adapter.py \
		tests/frameworks/test_supersuit.py tests/frameworks/test_adapters.py

# Studies read bytecode and classes' insides, which change with each Python. Torch is left out.
test-newest: $(NEWEST)/.all
	$(NEWEST)/bin/python --version
	$(NEWEST)/bin/pytest --quiet --numprocesses auto --maxprocesses 4 \
		tests/study tests/envs tests/contract

# Writes agents/rl/trained anew. Without --all, the script makes only what is missing or stale.
retrain: $(MAIN)/.rl
	$(MAIN)/bin/python benchmarks/retrain.py --all

# Writes the settings that the plain rows take on the built-ins.
retune: $(MAIN)/.core
	$(MAIN)/bin/python benchmarks/retune.py

# Runs the published suites, and takes their results.csv. Without links, MAPPO is trained afresh.
publish: $(MAIN)/.rl
	for suite in $(PUBLISHED); do $(MAIN)/bin/dosc benchmark $$suite --allow-divergence || exit; done
	$(MAIN)/bin/python benchmarks/publish.py $(addprefix results/,$(PUBLISHED))

# Writes the tables of the README and the manual from what is published.
tables: $(MAIN)/.core
	$(MAIN)/bin/python benchmarks/publish.py

$(MAIN)/.core: $(RECIPE)
	$(PYTHON) -m venv $(MAIN)
	$(MAIN)/bin/python $(INSTALL) --editable . gymnasium==1.4.0
	touch $@

$(MAIN)/.rl: $(MAIN)/.core
	$(MAIN)/bin/python $(INSTALL) --editable ".[rl]" gymnasium==1.4.0
	touch $@

$(MAIN)/.dev: $(MAIN)/.rl
	$(MAIN)/bin/python $(INSTALL) --editable ".[rl,dev,docs]" gymnasium==1.4.0
	touch $@

$(FRAMEWORKS)/.all: $(RECIPE)
	$(PYTHON) -m venv $(FRAMEWORKS)
	$(FRAMEWORKS)/bin/python $(INSTALL) gymnasium==1.2.2 \
		--editable ".[dev,bench,rl,supersuit,rllib,torchrl,minari,ray,jaxmarl]" optuna
	touch $@

$(NEWEST)/.all: $(RECIPE)
	python="$(NEWEST_PYTHON)" && "$$python" -m venv --clear $(NEWEST)
	$(NEWEST)/bin/python $(INSTALL) --editable ".[dev]" gymnasium==1.4.0
	touch $@

# BenchMARL asks for torchvision, which it never imports, and marl-eval for a pandas from 2022.
$(OLDEST)/.all: pyproject.toml constraints-oldest.txt
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python $(PIP) --constraint constraints-oldest.txt --editable ".[supersuit,torchrl]" \
		colorama hydra-core hypothesis moviepy pytest pytest-xdist torch-geometric tqdm
	$(OLDEST)/bin/python $(PIP) --constraint constraints-oldest.txt --no-deps benchmarl id-marl-eval
	touch $@
