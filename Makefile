SYSTEM_PYTHON ?= python3
VENV ?= .venv
OLDEST ?= $(VENV)/oldest
NEWEST ?= $(VENV)/newest
PIP_FLAGS ?=
PYTHON := $(VENV)/bin/python
BIOME := $(VENV)/js/node_modules/.bin/biome

.PHONY: install demo test test-oldest test-newest lint lint-js live-demo record-demo

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	@$(SYSTEM_PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "frdw needs Python 3.11 or newer: make SYSTEM_PYTHON=python3.11")'
	test -x $(PYTHON) || $(SYSTEM_PYTHON) -m venv $(VENV)
	$(PYTHON) -m pip install --quiet $(PIP_FLAGS) --editable '.[dev]'
	touch $@

demo: install
	$(PYTHON) -m frdw.train

test: install
	$(PYTHON) -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# The tests with every dependency at its lower bound, in a virtualenv of their own.
test-oldest:
	test -x $(OLDEST)/bin/python || $(SYSTEM_PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python tests/oldest.py > $(OLDEST)/oldest.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/oldest.txt --editable '.[test]'
	$(OLDEST)/bin/python -m pytest

# The tests with the newest release of everything. uv upgrades all of it in seconds.
test-newest:
	test -x $(NEWEST)/bin/python || $(SYSTEM_PYTHON) -m venv $(NEWEST)
	$(NEWEST)/bin/python -m pip install --quiet --upgrade uv
	$(NEWEST)/bin/uv pip install --quiet --python $(NEWEST)/bin/python --upgrade --editable '.[test]'
	$(NEWEST)/bin/python -m pytest

lint: install
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy
	$(VENV)/bin/lint-imports

# The recording page. It needs Node.js, which nothing else does.
lint-js: $(BIOME)
	$(BIOME) ci --error-on-warnings

$(BIOME):
	npm install --prefix $(VENV)/js --no-save --no-package-lock --no-audit --no-fund @biomejs/biome@2.6.11

record-demo: install
	LSLAPICFG=frdw/online/lsl/loopback.cfg $(PYTHON) -m frdw.record --simulate --speed 3 --out outputs/record-demo/$$(date +%Y-%m-%d_%H-%M-%S)

live-demo: install
	test -f outputs/live-demo/decoders/1/decoder.json || $(PYTHON) -m frdw.train model=csp_svm logger=csv 'subjects=[1]' hydra.run.dir=outputs/live-demo
	@export LSLAPICFG=frdw/online/lsl/loopback.cfg; \
	$(PYTHON) -m frdw.replay synthetic:1 --speed 2 --name demo-$$$$ >/dev/null & \
	trap "kill $$! 2>/dev/null; wait" EXIT INT TERM HUP; \
	$(PYTHON) -m frdw.live outputs/live-demo/decoders/1 --eeg demo-$$$$ --markers demo-$$$$-markers --trials 12 --give-up 10
