# Asked from /, because .python-version would make pyenv's python3 fail where 3.12 is absent.
PYTHON ?= $(shell cd / && for p in python3 python; do \
	$$p -c 'import sys; assert sys.version_info[0] == 3; print(sys.executable)' 2>/dev/null && break; done)
export PATH := $(CURDIR)/.venv/bin:$(PATH)
BIN := .venv/bin

# The demo's ranks: two where the machine has them. Try `make demo RANKS=4`.
RANKS ?= $(shell [ "$$(nproc 2>/dev/null || echo 1)" -ge 2 ] && echo 2 || echo 1)

.PHONY: demo test setup lint bench validate lock

demo: setup
	env mpirun -n $(RANKS) $(BIN)/fe-nlac run demos/four_drops.toml --out runs/demo --overwrite
	$(BIN)/fe-nlac plot runs/demo

test: setup
	$(BIN)/pytest

setup:
	@[ -n "$(PYTHON)" ] || { echo "Python 3 is missing. On Debian or Ubuntu: apt install python3-venv" >&2; exit 1; }
	@"$(PYTHON)" tools/bootstrap.py

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	[ ! -x $(BIN)/hadolint ] || $(BIN)/hadolint Dockerfile

bench: setup
	$(BIN)/python benchmarks/step_speed.py

validate: setup
	$(BIN)/python benchmarks/four_drops.py

lock:
	@"$(PYTHON)" tools/bootstrap.py --lock
