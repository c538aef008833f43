PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml CMakeLists.txt $(wildcard kernels/common/* kernels/cpu/* kernels/cuda/*.* kernels/cuda/host/* vortexsim/*/*/__init__.py)
# Idle BLAS threads spin, and would take the cores of the other workers.
# The compiler frees and takes memory often, which costs less if glibc keeps some in hand.
PYTEST := OPENBLAS_NUM_THREADS=1 MALLOC_TOP_PAD_=64000000 $(BIN)/pytest -n auto --maxprocesses 4

SCENARIOS := $(patsubst scenarios/%.py,scenario-%,$(wildcard scenarios/*.py))

.PHONY: run install test test-medium test-jax test-slow test-gpu card gpu-check lint docs notebooks benchmarks
.PHONY: gallery pictures validation-table $(SCENARIOS)

# Each run gets a folder of its own, so that none is overwritten.
run: $(VENV)/installed
	@out=results/stall-cell; n=1; \
	while [ -e $$out ]; do n=$$((n + 1)); out=results/stall-cell-$$n; done; \
	$(BIN)/vortexsim run stall-cell --out $$out

install: $(VENV)/installed

test: $(VENV)/installed-dev
	$(PYTEST) --dist loadfile --no-loadscope-reorder

test-medium: $(VENV)/installed-dev
	$(PYTEST) --dist loadfile -m 'medium and not slow'

# For a second version of JAX: what rests on its internals, and one case of each model.
BY_VERSION := tests/compiling tests/kernels/test_kernels.py tests/runs/test_jax_habits.py \
	tests/runs/test_nothing_lost_or_stale.py tests/test_precision.py \
	tests/test_docs.py::test_the_readmes_example \
	tests/models/test_wing.py::test_a_run_stores_its_polar_and_its_sections \
	tests/models/test_surface.py::test_s3_attached_and_with_one_cell \
	tests/models/test_rotor.py::test_r1_with_the_wakes_own_speed_and_its_report \
	tests/models/test_reconnection.py::test_the_hopf_link_merges_when_vortexpastas_does \
	tests/runs/test_restart.py::test_resume_to_a_later_end
test-jax: $(VENV)/installed-dev
	$(PYTEST) --dist loadfile -m 'not slow' $(BY_VERSION)

test-slow: $(VENV)/installed-dev
	$(PYTEST) --dist worksteal -m 'slow or medium'

# On a machine with an NVIDIA card: the sums and their derivatives there, and against the CPU.
EXTRA ?= cuda
test-gpu: $(VENV)/installed-dev $(VENV)/installed-$(EXTRA)
	JAX_PLATFORMS=cuda,cpu $(BIN)/pytest tests/kernels/test_kernels.py tests/kernels/test_card_tree.py \
		tests/runs/test_devices.py -k "cuda or gpu or card_tree"

# Proves a card, with the packages that PYTHON has already and no network. It builds into build/card,
# and so installs nothing. With no card, the two variables have the CPU run the card's code.
CARD_SECONDS ?= 465
card:
	@start=$$(date +%s); out='$(OUT)'; n=1; \
	if [ -z "$$out" ]; then out=results/card; \
		while [ -e $$out ]; do n=$$((n + 1)); out=results/card-$$n; done; \
	elif [ -e "$$out/bench.json" ]; then echo "$$out/bench.json: exists already; use another OUT" >&2; exit 2; fi; \
	mkdir -p "$$out" && rm -rf build/card && echo "Building vortexsim into build/card" || exit; \
	$(PYTHON) -m pip install --verbose --no-index --no-deps --no-build-isolation --no-cache-dir \
		--disable-pip-version-check --target build/card . > "$$out/build.log" 2>&1 && \
	test -e build/card/vortexsim_kernels/libvortex_sums.so || { tail -n 20 "$$out/build.log" >&2; \
		echo "The build failed. It needs pip, scikit-build-core, jaxlib, CMake and a C++ compiler; see $$out/build.log" >&2; exit 1; }; \
	left=$$(($(CARD_SECONDS) + start - $$(date +%s))); \
	PYTHONPATH="$(CURDIR)/build/card$${PYTHONPATH:+:$$PYTHONPATH}" VORTEXSIM_BACKEND=cuda VORTEXSIM_GPU_PATHS=1 \
		$(PYTHON) -P -m vortexsim bench --time-limit $$((left > 1 ? left : 1)) --out "$$out"

# NVIDIA's tools lie apart from the other packages, where JAX would look for a card at each start.
gpu-check: $(VENV)/installed-dev $(VENV)/installed-nvidia-tools
	JAX_PLATFORMS=cpu PYTHONPATH=$(abspath $(VENV))/gpu $(BIN)/pytest -n auto --maxprocesses 4 \
		tests/gpu_check.py tests/gpu_kernels_check.py

$(VENV)/installed-nvidia-tools: Makefile | $(VENV)/installed-dev
	rm -rf $(VENV)/gpu
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --target $(VENV)/gpu \
		nvidia-cuda-nvdisasm nvidia-cuda-nvcc nvidia-nvvm nvidia-cuda-nvrtc nvidia-cuda-runtime \
		nvidia-cuda-nvrtc-cu12 nvidia-cuda-runtime-cu12 \
		$$($(BIN)/python -c 'import jax; print(*(f"jax-cuda13-{part}=={jax.__version__}" for part in ("plugin", "pjrt")))')
	@touch $@

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/ruff check --preview --select PLC2701 .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

docs: $(VENV)/installed-dev
	rm -rf build/site
	$(BIN)/python -m sphinx --fail-on-warning --quiet --doctree-dir build/doctrees --fresh-env docs build/site
	@echo "Open build/site/index.html"

# With RUN=NAME it also runs that tutorial, and rewrites its outputs and pictures.
notebooks: $(VENV)/installed-dev
	$(BIN)/python docs/tools/notebooks.py $(if $(RUN),--run $(RUN))

benchmarks: $(VENV)/installed-peers
	for name in kernels solver scaling derivatives fast_summation periodic threads tangle wing rotor unsteady; do \
		$(BIN)/python benchmarks/$$name.py || exit; done
	$(BIN)/python benchmarks/release.py $(RELEASE_OPTIONS)
	$(BIN)/python benchmarks/scaling.py --gradient
	$(BIN)/python benchmarks/scaling.py --wing

# Rewrites all that is computed in the manual. With -j the scenarios run side by side. The tutorials
# print times, so they run alone afterwards.
gallery: pictures validation-table
	$(MAKE) notebooks RUN=all
	$(BIN)/python docs/tools/browser.py

$(SCENARIOS): scenario-%: $(VENV)/installed-dev
	$(BIN)/python scenarios/$*.py

# A palette keeps them small.
pictures: $(SCENARIOS)
	$(BIN)/python -c 'import sys; from PIL import Image; \
		[Image.open(f"results/{n}").convert("RGB").quantize(dither=0).save(f"docs/images/{n}", optimize=True) \
		for n in sys.argv[1:]]' $(notdir $(wildcard docs/images/*.png))

validation-table: $(VENV)/installed-dev
	$(BIN)/python tests/validation_table.py --write

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"vortexsim needs Python 3.11 or later; name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV) || { rm -rf $(VENV); exit 1; }

$(VENV)/installed: $(SOURCES) | $(BIN)/python
	@echo "Installing vortexsim into $(VENV)"
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@$(BIN)/python -c 'from vortexsim.cli.printing import backend_note; \
		from vortexsim_kernels import backend; print("back end:", backend_note(backend()))'
	@touch $@

$(VENV)/installed-%: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@ $(VENV)/installed
