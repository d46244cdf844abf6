PG_CONFIG ?= pg_config
CARGO ?= cargo
VENV ?= target/venv

NAME := pg_rubbersheet
VERSION := $(shell sed -n "s/^default_version = '\(.*\)'/\1/p" $(NAME).control)
PG_MAJOR := $(shell $(PG_CONFIG) --version 2>/dev/null | sed 's/[^0-9]*\([0-9]*\).*/\1/')
PG_LIB = $(DESTDIR)$(shell $(PG_CONFIG) --pkglibdir)
PG_EXTENSIONS = $(DESTDIR)$(shell $(PG_CONFIG) --sharedir)/extension
PG_REGRESS = $(dir $(shell $(PG_CONFIG) --pgxs))../test/regress/pg_regress

# The default features are those for 15. Naming them again would make cargo build twice.
FEATURES := $(if $(filter-out 15,$(PG_MAJOR)),--no-default-features --features pg$(PG_MAJOR))
# In a cross-build, cargo gives the target a folder of its own.
BUILT := target$(addprefix /,$(CARGO_BUILD_TARGET))
LIBRARY := $(BUILT)/pg$(PG_MAJOR)/$(NAME).so
SCRIPT := target/$(NAME)--$(VERSION).sql
RELEASE := $(lastword $(shell ls tests/releases | grep '^[0-9]' | sort -V))
# Upgrades between releases are frozen. The one from the last release to an unreleased version is derived.
DERIVED := $(if $(filter-out $(RELEASE),$(VERSION)),target/$(NAME)--$(RELEASE)--$(VERSION).sql)
MIGRATIONS := sql/upgrade/$(RELEASE)--$(VERSION)
UPGRADES := $(wildcard sql/upgrade/*.sql) $(DERIVED)
REGRESS ?= $(sort $(basename $(notdir $(wildcard pg_regress/sql/*.sql))))
PYTEST ?= tests/server
DATA := $(or $(RUBBERSHEET_DATA),../shared/data)

export PG_CONFIG
export PGRX_PG_CONFIG_PATH := $(PG_CONFIG)

.PHONY: all setup install uninstall demo psql test test-rust test-regress test-server test-versions test-arm64 \
    lint bench package clean
.DELETE_ON_ERROR:

all: $(LIBRARY) $(SCRIPT) $(UPGRADES)

$(LIBRARY): $(shell find src -type f) Cargo.toml Cargo.lock
	@test -n "$(PG_MAJOR)" || { echo "Cannot run $(PG_CONFIG). Run 'make setup', or set PG_CONFIG." >&2; exit 1; }
	$(CARGO) build --release --locked --target-dir target $(FEATURES)
	install -D $(BUILT)/release/lib$(NAME).so $@

$(SCRIPT): sql $(wildcard sql/*.sql)
	@mkdir -p $(@D)
	cat $(sort $(wildcard sql/*.sql)) > $@

$(DERIVED): scripts/derive-upgrade.awk $(SCRIPT) sql/upgrade $(wildcard $(MIGRATIONS) $(MIGRATIONS)/*.sql)
	awk -f $< part=release tests/releases/$(RELEASE)/$(NAME)--$(RELEASE).sql \
	    part=migrations $(sort $(wildcard $(MIGRATIONS)/*.sql)) part=schema $(sort $(wildcard sql/*.sql)) > $@

install: all
	install -d "$(PG_LIB)" "$(PG_EXTENSIONS)"
	install -m 755 $(LIBRARY) "$(PG_LIB)"
	install -m 644 $(NAME).control $(SCRIPT) $(UPGRADES) "$(PG_EXTENSIONS)"

uninstall:
	rm -f "$(PG_LIB)/$(NAME).so" "$(PG_EXTENSIONS)/$(NAME).control" "$(PG_EXTENSIONS)"/$(NAME)--*.sql

# Set-up may install pg_config itself, so what follows it runs in a new make.
setup:
	@scripts/setup

demo: setup
	@scripts/with-server psql --no-psqlrc --quiet --set report="$(CURDIR)/target/report.html" --file scripts/demo.sql

psql: setup
	@scripts/with-server sh -c 'psql --quiet --command "CREATE EXTENSION $(NAME) CASCADE" && psql'

test:
	@scripts/setup test
	@$(MAKE) --no-print-directory test-rust test-regress test-server

# Tests on the real data are reported as ignored where it is absent.
test-rust:
	$(CARGO) test --release --locked --target-dir target $(FEATURES) -- $(if $(wildcard $(DATA)/control),--include-ignored)

test-regress:
	scripts/with-server $(PG_REGRESS) --inputdir=pg_regress --outputdir=target/regress \
	    --bindir="$$($(PG_CONFIG) --bindir)" --load-extension=postgis --load-extension=$(NAME) $(REGRESS) \
	    || { cat target/regress/regression.diffs; exit 1; }

test-server: $(VENV)/.tests
	scripts/with-server $(VENV)/bin/python -m pytest $(PYTEST)

test-versions:
	@PYTEST='$(PYTEST)' scripts/test-versions

test-arm64:
	@scripts/test-arm64

lint: $(VENV)/.tests
	$(CARGO) fmt --check
	$(CARGO) clippy --all-targets --locked $(FEATURES) -- -D warnings
	shellcheck .ci/run $$(grep -l '^#!.*bash' scripts/*)
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy

bench:
	@scripts/setup test
	@$(MAKE) --no-print-directory $(VENV)/.bench
	PYTHONPATH=tests scripts/with-server $(VENV)/bin/python -m bench $(BENCH)

$(VENV)/.tests: tests/requirements.txt
$(VENV)/.bench: tests/bench/requirements.txt
$(VENV)/.tests $(VENV)/.bench:
	@echo "Installing the Python packages of $< into $(VENV)."
	test -x $(VENV)/bin/pip || python3 -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --requirement $<
	@touch $@

package: setup
	@scripts/package

clean:
	rm -rf target
