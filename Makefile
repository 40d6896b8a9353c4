PYTHON ?= python3
VENV ?= .venv
# The adapters' libraries and the benchmarks' peers hold pandas and numba back, so they stay apart.
BENCH = .venv-bench

.PHONY: demo test slow extras lint docs tutorials bench peers suite worlds settings bias planning regions outbreaks nowcasts calibration paper

demo: $(VENV)/.package
	$(VENV)/bin/rrc demo

# One process compiles the kernels first, or each of the tests' workers would.
test: $(VENV)/.dev
	$(VENV)/bin/rrc demo > /dev/null
	$(VENV)/bin/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not slow"

slow: $(VENV)/.dev
	$(VENV)/bin/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal -m slow

extras: $(BENCH)/.installed
	RRC_REQUIRE_EXTRAS=pymc,sktime,statsforecast $(BENCH)/bin/python -m pytest -q \
		-n 2 --dist worksteal tests/adapters tests/project/test_documents.py \
		-k "adapters or hierarchy or posterior.md or pipelines.md or docstring"

lint: $(VENV)/.dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy --strict rrc_models
	$(VENV)/bin/lint-imports --no-cache

docs: $(VENV)/.dev
	$(VENV)/bin/mkdocs build --strict

tutorials: $(BENCH)/.installed
	PATH="$(abspath $(BENCH))/bin:$$PATH" $(BENCH)/bin/python -m tests.project.notebooks $(ARGS)

peers: $(VENV)/.dev
	$(VENV)/bin/python -m tests.benchmarks.peers

suite: $(VENV)/.dev
	$(VENV)/bin/python -m tests.benchmarks.suite $(ARGS)
	$(if $(ARGS),,$(VENV)/bin/python -m tests.benchmarks.special_days)

worlds: $(VENV)/.dev
	$(VENV)/bin/python -m tests.benchmarks.worlds $(ARGS)

settings: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(VENV)/bin/python -m tests.benchmarks.settings $(ARGS)

bias: $(VENV)/.dev
	$(VENV)/bin/python -m tests.benchmarks.bias $(ARGS)

planning: $(VENV)/.dev
	$(VENV)/bin/python -m tests.benchmarks.planning $(ARGS)

regions: $(VENV)/.dev
	$(VENV)/bin/python -m tests.benchmarks.regions

outbreaks: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(VENV)/bin/python -m tests.benchmarks.outbreaks $(ARGS)

nowcasts: $(VENV)/.dev
	$(VENV)/bin/python -m tests.benchmarks.nowcasts $(ARGS)

calibration: $(VENV)/.dev
	$(VENV)/bin/python -m tests.benchmarks.calibration

paper: $(VENV)/.dev
	$(VENV)/bin/python -m tests.paper

bench: $(BENCH)/.installed
	$(BENCH)/bin/python -m tests.benchmarks.speed
	$(BENCH)/bin/python -m tests.benchmarks.scale
	$(BENCH)/bin/python -m tests.benchmarks.automatic
	$(BENCH)/bin/python -m tests.benchmarks.daily
	$(BENCH)/bin/python -m tests.benchmarks.carparts
	$(BENCH)/bin/python -m tests.benchmarks.reading
	$(BENCH)/bin/python -m tests.benchmarks.posterior

$(VENV)/.package: pyproject.toml
	test -x $(VENV)/bin/python || $(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml
	test -x $(VENV)/bin/python || $(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.package

$(BENCH)/.installed: pyproject.toml
	test -x $(BENCH)/bin/python || $(PYTHON) -m venv $(BENCH)
	$(BENCH)/bin/python -m pip install --quiet --editable '.[bench]'
	touch $@
