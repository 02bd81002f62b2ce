PYTHON ?= python3
BIN := .venv/bin
COMETBFT_VERSION := v0.38.27
ANVIL_VERSION := 1.7.1
SOLC_VERSION := 0.8.39
TYPESCRIPT_VERSION := 5.9.3
BIOME_VERSION := 2.6.11
AXE_VERSION := 4.14.1
# npm prunes from a prefix whatever it was not asked for, so these tools do not share anvil's.
JS_TOOLS := .tools/js
JS_INSTALLED := $(JS_TOOLS)/.installed-$(TYPESCRIPT_VERSION)-$(BIOME_VERSION)-$(AXE_VERSION)

# Tests that start no node and no browser, and need only a few seconds for each file.
QUICK_TESTS := tests/protocol tests/ledger tests/contracts/test_custody.py tests/api/test_manual.py tests/manual/test_events.py \
	tests/rules/test_upgrade.py tests/faults/test_guarantees.py \
	$(patsubst %,tests/formats/test_%.py,blocks surface version) \
	$(patsubst %,tests/escrow/test_%.py,endings outsiders page remedies rules time views) \
	$(patsubst %,tests/money/test_%.py,rounds token) \
	$(patsubst %,tests/trust/test_%.py,corrections discount guarded laplace listing) \
	$(patsubst %,tests/vm/test_%.py,calls language refusals sandbox values)

.PHONY: demo shop install check test lint docs js-lint js-types cometbft anvil bench clean

demo: install
	@PATH="$(CURDIR)/$(BIN):$$PATH" keptword demo
	@echo "To put keptword on your PATH: . $(BIN)/activate"

shop: .venv/.shop-installed
	@$(BIN)/python -m examples.shop

install: .venv/.installed

check: lint
	$(BIN)/pytest -q -n 2 --dist loadfile $(QUICK_TESTS)

# More workers than cores, because many tests spend their time waiting for nodes.
test: .venv/.dev-installed
	$(BIN)/pytest -n 4 --dist loadfile

lint: .venv/.dev-installed docs js-lint js-types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Builds the manual into site/, and fails on a broken link or anchor.
docs: .venv/.dev-installed
	$(BIN)/mkdocs build

js-lint: $(JS_INSTALLED)
	$(JS_TOOLS)/node_modules/.bin/biome ci --error-on-warnings --colors=off

# Checks the module's types, and writes the declarations that `npm pack` takes along.
js-types: $(JS_INSTALLED)
	$(JS_TOOLS)/node_modules/.bin/tsc -p node/keptword/js

$(JS_INSTALLED):
	npm install --prefix $(JS_TOOLS) --ignore-scripts --no-package-lock --no-save --no-audit --no-fund \
		typescript@$(TYPESCRIPT_VERSION) @biomejs/biome@$(BIOME_VERSION) axe-core@$(AXE_VERSION)
	@rm -f $(JS_TOOLS)/.installed-* && touch $@

# Go records the release in the program, so a changed pin builds it again.
cometbft:
	@command -v go >/dev/null || test -x .tools/cometbft || \
		{ echo "CometBFT is built with Go. Install Go, and run this again."; exit 1; }
	@LC_ALL=C grep -aqs 'github.com/cometbft/cometbft[[:blank:]]$(COMETBFT_VERSION)[[:blank:]]' .tools/cometbft || \
		GOBIN="$(CURDIR)/.tools" go install github.com/cometbft/cometbft/cmd/cometbft@$(COMETBFT_VERSION)
	@echo "To use it outside the tests: export KEPTWORD_COMETBFT=$(CURDIR)/.tools/cometbft"

anvil:
	npm install --prefix .tools --ignore-scripts --no-package-lock --no-save \
		@foundry-rs/anvil@$(ANVIL_VERSION) solc@$(SOLC_VERSION)

bench: install anvil
	$(BIN)/keptword bench

clean:
	rm -rf .venv .tools site

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Keptword needs Python 3.11 or later. Name one with: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e .
	@touch $@

.venv/.shop-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[shop]'
	@touch $@ .venv/.installed

.venv/.dev-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	@touch $@ .venv/.installed .venv/.shop-installed
