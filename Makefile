PYTHON ?= python3
BIN := .venv/bin
ARGS ?=

.PHONY: run test tools client-tools compiled lint lint-style lint-types lint-windows bench paper clean

# Stream a scenario in real time, with the scope: make run ARGS="marine". An --http in ARGS comes later, and wins.
run: .venv/run.stamp
	@$(if $(filter --http --http=%,$(ARGS)),:,echo 'The scope: http://127.0.0.1:8080/ (for another port: make run ARGS="--http 8081")') >&2
	@echo "In a second terminal: $(BIN)/cluttercast tap" >&2
	exec $(BIN)/cluttercast serve --http 127.0.0.1:8080 $(ARGS)

# Many tests wait on sockets, so three workers keep two cores busy. More threads of BLAS would only spin.
test: tools compiled
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist worksteal $(ARGS)

tools: .venv/dev.stamp .venv/lowest.stamp client-tools

# Done once here, where each of the tests' workers would otherwise do it.
compiled: .venv/dev.stamp
	$(BIN)/python -m compileall -q source
	$(BIN)/python -c 'import sys, cluttercast; [cluttercast.ClutterSource(p).read(64) for p in sys.argv[1:]]' \
		scene spiky-sea marine receiver paper-1

client-tools:
	sh clients/setup.sh

lint: lint-style lint-types lint-windows

lint-style: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

lint-types: .venv/dev.stamp
	$(BIN)/mypy

lint-windows: .venv/dev.stamp
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32

# One benchmark of tests/benchmarks: make bench NAME=generator
NAME ?= generator
bench: .venv/dev.stamp
	$(BIN)/python tests/benchmarks/$(NAME).py $(ARGS)

paper: .venv/run.stamp
	$(BIN)/python docs/reproduce

clean:
	rm -rf .venv build dist .mypy_cache .pytest_cache .ruff_cache .hypothesis clients/typescript/node_modules

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("Cluttercast needs Python 3.11 or later" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/run.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/dev.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/run.stamp

# A second environment, .venv/lowest, with the lowest version that pyproject.toml allows of each dependency.
.venv/lowest.stamp: pyproject.toml tests/lowest/install.py | .venv/dev.stamp
	$(BIN)/python tests/lowest/install.py
	@touch $@
