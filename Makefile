PYTHON ?= python3
PRESET ?= paper
VENV ?= .venv
OUT ?= $(if $(filter paper,$(PRESET)),figures,coherbound-results/$(PRESET))
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
READY = $(VENV)/.ready
EXTRAS = $(READY)-lint $(READY)-docs $(READY)-browser

.PHONY: figures proofs ladder fits untuned verify test lowest lint pins lab html handouts notebooks record-cells bench browser

figures: $(READY)  ## Figs. 2-3, Table I and their companions; PRESET=quick for a first look
	$(BIN)/coherbound reproduce --preset $(PRESET) --out "$(OUT)" $(ARGS)

proofs ladder fits untuned: $(READY)  ## the long studies of figures/README.md
	$(BIN)/python tests/long_studies.py $@

verify: $(READY)
	$(BIN)/coherbound verify "$(OUT)"

test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile $(ARGS)

lowest:  ## the tests, but for nbval's stored outputs, with the lowest declared versions
	$(PYTHON) -m venv .venv-lowest
	sed -n '/^dependencies/,/^lint/p' pyproject.toml | grep -v ^lint | grep -oE '[a-z0-9_-]+>=[0-9a-z.]+' | sed 's/>=/==/' > .venv-lowest/lowest.txt
	.venv-lowest/bin/python -m pip install --quiet --disable-pip-version-check -c .venv-lowest/lowest.txt -e ".[test,dask]"
	OMP_NUM_THREADS=1 .venv-lowest/bin/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile tests coherbound $(ARGS)

lint: $(READY)-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

pins: $(READY)-lint  ## every pinned version has a wheel for the oldest Python that we allow
	for system in linux windows aarch64-apple-darwin; do \
	  $(BIN)/uv pip compile --quiet pyproject.toml --all-extras --constraint constraints.txt \
	    --only-binary :all: --python-version 3.11.0 --python-platform $$system >/dev/null || exit 1; \
	done

lab: $(READY)
	$(BIN)/jupyter lab --ServerApp.root_dir=. --LabApp.default_url=/lab/tree/notebooks/01_system_model.ipynb $(if $(filter 0,$(shell id -u)),--allow-root) $(ARGS)

html: $(READY)-docs  ## the notebooks as pages, and a reference of the public functions
	$(BIN)/python docs/write_reference.py build/html/reference
	$(BIN)/coherbound notebooks build/html --html

handouts: $(READY)
	$(BIN)/coherbound notebooks build/handouts --no-solutions

notebooks: $(READY)  ## refresh the outputs that nbval compares
	$(BIN)/python tests/refresh_notebooks.py $(ARGS)

record-cells: $(READY)  ## declare that the notebooks' present cells and outputs give no answer away
	$(BIN)/python -c 'from coherbound.course.export import record_cells; record_cells()'

bench: $(READY)  ## dolphindes builds against SuiteSparse (Debian: libsuitesparse-dev)
	$(INSTALL) dolphindes==0.2.2 qics==1.1.3
	PYTHONPATH=tests $(BIN)/python tests/benchmarks/run.py $(ARGS)

browser: $(READY)-browser $(READY)-docs  ## needs chromium on PATH, or its path in CHROMIUM
	$(BIN)/python -m pytest -q tests/browser/test_*.py $(ARGS)

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed; try make PYTHON=python3.12.")'
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) -e ".[test,dask]"
	touch $@

$(EXTRAS): $(READY)-%: $(READY)
	$(INSTALL) -e ".[$*]"
	touch $@
