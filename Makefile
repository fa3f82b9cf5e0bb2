# Asked from /, because .python-version would make pyenv's python3 fail where 3.12 is absent.
PYTHON ?= $(shell cd / && for p in python3 python; do \
	$$p -c 'import sys; assert sys.version_info[0] == 3; print(sys.executable)' 2>/dev/null && break; done)
export PATH := $(CURDIR)/.venv/bin:$(PATH)
BIN := .venv/bin

# The demo's ranks, and the tests' processes: two where the machine has them. Try `make demo RANKS=4`.
RANKS ?= $(shell [ "$$(nproc 2>/dev/null || echo 1)" -ge 2 ] && echo 2 || echo 1)

# Where set-up could get no DOLFINx, the demo runs on the grid.
HAS_FEM = $(BIN)/python -c 'import importlib.util as u, sys; sys.exit(not u.find_spec("dolfinx"))'
OUT := runs/demo
DEMO := $(BIN)/fe-nlac run demos/four_drops.toml --set time.tolerance=1e-3 --out $(OUT) --overwrite

.PHONY: demo paper quick test test-all test-lowest setup lint docs gallery bench validate lock image image-test

demo: setup
	@if $(HAS_FEM); then set -x; env mpirun -n $(RANKS) $(DEMO); \
	else set -x; $(DEMO) --set space.backend=fd; fi
	$(BIN)/fe-nlac plot $(OUT)

# `make paper QUICK=1` takes about a minute.
paper: setup
	$(BIN)/python demos/paper $(if $(QUICK),--quick)

# Some quick files of each layer, from the parser to the pictures.
QUICK_TESTS := case expressions geometry running cli/test_advice.py cli/test_bad_input.py \
	inputs/test_scans.py inputs/test_mesh_formats.py initial/test_starts.py initial/test_label_maps.py \
	energy fd fem/test_axis.py timestepping/test_driven_phases.py timestepping/test_extrapolation.py \
	timestepping/control/test_schedule.py equilibrium/test_jobs.py results/test_release_folders.py \
	studies/test_studies.py runtime/test_mpi.py test_package.py test_manual.py \
	constraints/test_drop_volumes.py validity/test_wall_limits.py::test_several_phases_take_extreme_angles \
	viz/test_pictures.py::test_several_results_get_rows_and_overlaid_curves

quick: setup
	$(BIN)/pytest --numprocesses $(RANKS) --dist loadfile $(addprefix tests/,$(QUICK_TESTS))

test: setup
	$(BIN)/pytest --numprocesses $(RANKS) --dist loadfile

# With the slow tests, and every case of the sampled ones.
test-all: setup
	$(BIN)/pytest --all --numprocesses $(RANKS) --dist loadfile

# On the lowest versions that pyproject.toml allows.
test-lowest: setup
	@"$(PYTHON)" tools/bootstrap.py --lowest
	PATH="$(CURDIR)/.venv/lowest/bin:$$PATH" .venv/lowest/bin/pytest --numprocesses $(RANKS) --dist loadfile

setup:
	@[ -n "$(PYTHON)" ] || { echo "Python 3 is missing. On Debian or Ubuntu: apt install python3-venv" >&2; exit 1; }
	@"$(PYTHON)" tools/bootstrap.py

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	[ ! -x $(BIN)/hadolint ] || $(BIN)/hadolint Dockerfile

# Every page is read anew, so that no warning is missed and the notebooks run.
docs: setup
	rm -rf site .sphinx
	$(BIN)/sphinx-build -M html docs .sphinx --quiet --fail-on-warning
	mv .sphinx/html site && rm -rf .sphinx
	@echo "Open site/index.html in a browser."

gallery: setup
	$(BIN)/python tools/gallery.py

bench: setup
	@"$(PYTHON)" tools/bootstrap.py --peers
	$(BIN)/python benchmarks/race.py
	$(BIN)/python benchmarks/moving.py
	$(BIN)/python benchmarks/sizes.py
	$(BIN)/python benchmarks/resolution.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/step_speed.py
	$(BIN)/python benchmarks/transforms.py
	$(BIN)/python benchmarks/volume_measures.py
	$(BIN)/python benchmarks/settling.py
	$(BIN)/python benchmarks/sharp_speed.py
	$(BIN)/python benchmarks/solids_speed.py
	$(BIN)/python benchmarks/scans.py
	$(BIN)/python benchmarks/sandstone.py
	$(BIN)/python benchmarks/cells.py
	$(BIN)/python benchmarks/named_phases.py
	$(BIN)/python benchmarks/label_maps.py
	$(BIN)/python benchmarks/form_solvers.py
	$(BIN)/python benchmarks/libraries.py

validate: setup
	$(BIN)/python benchmarks/four_drops.py
	$(BIN)/python benchmarks/manufactured.py
	$(BIN)/python benchmarks/interfaces.py
	$(BIN)/python benchmarks/real_drops.py
	$(BIN)/python benchmarks/sharp_drops.py
	$(BIN)/python benchmarks/caps.py
	$(BIN)/python benchmarks/forces.py
	$(BIN)/python benchmarks/error_bars.py
	$(BIN)/python benchmarks/equilibria.py
	$(BIN)/python benchmarks/pores.py
	$(BIN)/python benchmarks/rocks.py
	$(BIN)/python benchmarks/foams.py
	$(BIN)/python benchmarks/boundaries.py
	$(BIN)/python benchmarks/evolver.py
	$(BIN)/python benchmarks/solids.py
	$(BIN)/python benchmarks/tolerances.py
	$(BIN)/python benchmarks/constants.py
	$(BIN)/python benchmarks/pinning.py
	$(BIN)/python benchmarks/kills.py
	$(BIN)/python benchmarks/endurance.py
	env mpirun -n 2 $(BIN)/python benchmarks/endurance.py

# `make image OPTIONS="--build-arg BASE=docker.io/dolfinx/dolfinx:v0.11.0"`. ENGINE=podman names the engine.
image: setup
	$(BIN)/python tools/image.py build $(OPTIONS)

image-test: setup
	$(BIN)/python tools/image.py test

lock:
	@"$(PYTHON)" tools/bootstrap.py --lock
