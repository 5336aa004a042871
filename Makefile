PYTHON ?= python3
BIN := .venv/bin
# Each module is compiled when it is first used, and not anew by each process that a test starts.
unexport PYTHONDONTWRITEBYTECODE
GENERATED ?= .

.PHONY: demo test test-all test-quick test-deploy lint generate reference messages confirmer lock

demo: .venv/project
	$(BIN)/onsetwatch demo

test: SELECTION = -m "not long and not machine"

test test-all: .venv/project
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder $(SELECTION)

# Needs root, debootstrap and systemd-nspawn.
test-deploy: .venv/project
	$(BIN)/pytest -v -m machine tests/deploy

test-quick: .venv/project
	$(BIN)/pytest -n 2 -q -m "not server" --ignore tests/system --ignore tests/release --ignore tests/deploy

lint: .venv/project
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint protos
	@fresh=$$(mktemp -d) && trap 'rm -r $$fresh' EXIT && $(MAKE) -s generate GENERATED=$$fresh && \
	diff -r -x __pycache__ -x __init__.py $$fresh/onsetwatch/v1 onsetwatch/v1 || \
	{ echo "onsetwatch/v1 is out of date: run 'make generate'"; exit 1; }

generate: .venv/packages
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m grpc_tools.protoc -Iprotos \
		--python_out=$(GENERATED) --mypy_out=quiet:$(GENERATED) protos/onsetwatch/v1/*.proto
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m grpc_tools.protoc -Iprotos \
		--grpc_python_out=$(GENERATED) --mypy_grpc_out=quiet:$(GENERATED) \
		$(addprefix protos/onsetwatch/v1/,tuning.proto fleet.proto)

reference: .venv/project
	$(BIN)/python -m tests.reference_page

messages: .venv/project
	$(BIN)/python -m alert_service.language.extraction

CORPUS_SETS = $(addprefix $(ONSETWATCH_CORPUS)/,two-channel full-montage onset-clips seizure-free headsets children long)
CREDIT = Fitted by 'make confirmer' on CHB-MIT (Guttag 2010, Shoeb 2009; ODC-By 1.0), Siena (Detti \
	2020; CC BY 4.0), Emotiv recordings (van Hees et al. 2018; CC BY 4.0), children (Nasrabadi et al. \
	2020; CC BY), EEG Motor Movement/Imagery (Schalk et al. 2004; ODC-By 1.0), the UCD Sleep Apnea Database (ODC-By 1.0), Sleep-EDF (Kemp et al. \
	2000; ODC-By 1.0) and muse-lsl (BSD-3). The labels are the databases' own.

confirmer: .venv/project
	$(BIN)/onsetwatch train-confirmer $(CORPUS_SETS) --same-person chb21=chb01 \
		--as-shipped "$(CREDIT)" --out onsetwatch/detectors/confirmer/model.json \
		--reference tuning_service/fitting/examples/reference.npz
	$(BIN)/python -m benchmarks.headset_study $(ONSETWATCH_CORPUS) record

# Needs uv.
lock:
	uv pip compile --quiet --universal --generate-hashes --python-version 3.11 --all-extras \
		--group dev --custom-compile-command "make lock" pyproject.toml -o requirements.lock

.venv/packages: requirements.lock
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --require-hashes -r requirements.lock
	touch $@

.venv/project: .venv/packages pyproject.toml setup.py $(wildcard onsetwatch/kernels/*.[ch])
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@
