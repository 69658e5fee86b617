PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test bench accuracy

demo: .venv/.library
	$(BIN)/python examples/demo.py

# One BLAS thread for each test process: the processes already fill the cores.
test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not slow"

bench: export OPENBLAS_NUM_THREADS = 1
bench: .venv/.bench
	$(BIN)/python examples/benchmarks/race.py
	$(BIN)/python examples/benchmarks/bodies.py
	$(BIN)/python examples/benchmarks/volumes.py
	$(BIN)/python examples/benchmarks/symmetric.py
	$(BIN)/python examples/benchmarks/scale.py

accuracy: .venv/.test
	$(BIN)/pytest -q -m slow
	$(BIN)/python examples/benchmarks/physical_accuracy.py
	$(BIN)/python examples/benchmarks/accuracy.py
	$(BIN)/python examples/benchmarks/audit.py

.venv/.library: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

.venv/.test .venv/.bench: .venv/.%: .venv/.library
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
