PYTHON ?= python3
BIN := .venv/bin
SOURCES := pyproject.toml CMakeLists.txt $(wildcard kernels/cpu/*)
# Idle BLAS threads spin, and would take the cores of the other workers.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4

.PHONY: run install test test-slow test-gpu gpu-check lint benchmarks gallery

# Each run gets a folder of its own, so that none is overwritten.
run: .venv/installed
	@out=results/stall-cell; n=1; \
	while [ -e $$out ]; do n=$$((n + 1)); out=results/stall-cell-$$n; done; \
	$(BIN)/vortexsim run stall-cell --out $$out

install: .venv/installed

test: .venv/installed-dev
	$(PYTEST) --dist loadfile --no-loadscope-reorder

test-slow: .venv/installed-dev
	$(PYTEST) --dist worksteal -m slow

# On a machine with an NVIDIA card: the sums and their derivatives there, and against the CPU.
test-gpu: .venv/installed-dev .venv/installed-cuda
	JAX_PLATFORMS=cuda,cpu $(BIN)/pytest tests/test_kernels.py tests/test_devices.py -k "warp or gpu"

# The compilers lie apart from the other packages, where JAX would look for a card at each start.
gpu-check: .venv/installed-dev
	test -d .venv/gpu || $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps \
		--target .venv/gpu nvidia-cuda-nvdisasm nvidia-cuda-nvcc nvidia-nvvm \
		$$($(BIN)/python -c 'import jax; print(*(f"jax-cuda13-{part}=={jax.__version__}" for part in ("plugin", "pjrt")))')
	PYTHONPATH=.venv/gpu $(BIN)/pytest -n auto --maxprocesses 4 tests/gpu_check.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/ruff check --preview --select PLC2701 .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

benchmarks: .venv/installed-peers
	for name in kernels solver scaling derivatives fast_summation periodic threads start_up tangle; do \
		$(BIN)/python benchmarks/$$name.py || exit; done
	$(BIN)/python benchmarks/scaling.py --gradient
	$(BIN)/python benchmarks/scaling.py --wing

# Rewrites the manual's pictures, with a palette to keep them small, and its validation table.
gallery: .venv/installed
	for script in $(wildcard scenarios/*.py); do \
		$(BIN)/python $$script || exit; done
	$(BIN)/python -c 'import pathlib, sys; from PIL import Image; \
		[Image.open(f"results/{n}").convert("RGB").quantize(dither=0).save(f"docs/images/{n}", optimize=True) \
		for n in sys.argv[1:]]' $(notdir $(wildcard docs/images/*.png))
	$(BIN)/python tests/validation_table.py --write

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"vortexsim needs Python 3.11 or later; name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/installed: $(SOURCES) | $(BIN)/python
	@echo "Installing vortexsim into .venv"
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@$(BIN)/python -c 'from vortexsim.cli.printing import backend_note; \
		from vortexsim_kernels import backend; print("back end:", backend_note(backend()))'
	@touch $@

.venv/installed-%: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@ .venv/installed
