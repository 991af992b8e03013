PYTHON ?= python3
BIN := .venv/bin
DATA ?= $(or $(DUALGUARD_DATA),../shared/data)
PIP := $(BIN)/pip install --quiet --constraint constraints.txt
REAL_TIME := $(addprefix tests/onboard/ros/,test_laps.py test_stops.py) tests/offboard/pit tests/test_guide.py

.PHONY: demo test test-long lint mutation figures benchmark campaign arm

demo: .venv/.product  ## Solve the bundled circuit, race three simulated laps, and draw them.
	mkdir -p out
	$(BIN)/offboard compute-brt circuit --car f1tenth -o out/circuit.brt
	$(BIN)/onboard start --sim --brt out/circuit.brt --cost race --laps 3 \
		--disturbance random --picture out/laps.png
	@echo "The laps are drawn in out/laps.png."

test: .venv/.development
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not long"

test-long: .venv/.development  ## Those that run in real time go one at a time.
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m long $(REAL_TIME:%=--ignore %)
	$(BIN)/pytest -m long $(REAL_TIME)

lint: .venv/.development
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

mutation: .venv/.mutation  ## FILES=... for only those, AGAIN=1 for only the last run's survivors.
	$(BIN)/python -m tests.mutation $(if $(AGAIN),--again) $(FILES)

figures: .venv/.development  ## The README's table. MAPS=folder for its public maps, UPDATE=1 to write it.
	@$(BIN)/python -m benchmarks.figures $(if $(MAPS),--maps "$(MAPS)") $(if $(UPDATE),--update)

benchmark: .venv/.development  ## The figures of docs/evidence/performance.md. Needs an idle machine.
	$(BIN)/python -m benchmarks --data $(DATA)

campaign: .venv/.development  ## The figures of docs/evidence/safety.md and racing.md.
	PATH="$(CURDIR)/$(BIN):$$PATH" benchmarks/campaign.sh $(DATA) out/campaign

arm: .venv/.product  ## The recordings and a lap on aarch64, under emulation. Needs Debian.
	.ci/run-arm

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable .
	touch $@

.venv/.development: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable '.[dev,hj]'
	touch $@ .venv/.product

.venv/.mutation: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable '.[dev,mutation]'
	touch $@ .venv/.product
