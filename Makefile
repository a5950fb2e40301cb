PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Tests spend much of their time waiting for switches, so several run at once.
PYTEST_FLAGS ?= --numprocesses 6 --dist loadfile --no-loadscope-reorder

LAB_PACKAGES := openvswitch-switch mininet iperf3 ethtool iproute2 iputils-ping net-tools curl
TEST_PACKAGES := $(LAB_PACKAGES) etcd-server strace prometheus chromium fonts-dejavu-core git openssl
KERNEL_PACKAGES := $(LAB_PACKAGES) qemu-system-x86 busybox-static kmod cpio

.PHONY: help install run quick test lint soak test-kernel test-oldest bench evaluation docs manual system-packages clean

help:  ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1|\2/p' Makefile | awk -F'|' '{printf "  make %-16s %s\n", $$1, $$2}'

install: $(VENV)/.installed  ## Install Provisioner and Ryu into .venv

run: install  ## Start the lab on USNet, show a crunch, and stay up (Linux, root)
	@if [ "$$(uname) $$(id -u)" = "Linux 0" ]; then scripts/install-packages $(LAB_PACKAGES); fi
	@$(BIN)/provisioner lab up --demo

quick: $(VENV)/.dev  ## Run the tests that need neither root nor servers, in about a minute
	$(BIN)/pytest --quick --quiet --numprocesses auto --maxprocesses 4 --dist loadfile

# The tests start hundreds of processes, and with PYTHONDONTWRITEBYTECODE each would compile anew.
test: $(VENV)/.dev system-packages  ## Run the tests, on real switches too if root
	@$(BIN)/python -m compileall -q provisioner_app mininet_topos
	$(BIN)/pytest $(PYTEST_FLAGS)

lint: $(VENV)/.dev  ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

soak: $(VENV)/.dev system-packages  ## Run the long tests, which CI leaves out
	$(BIN)/pytest -m soak --timeout 3600 $(PYTEST_FLAGS)

test-kernel: $(VENV)/.dev  ## Throttle on the kernel datapath, under QEMU
	@scripts/install-packages $(KERNEL_PACKAGES)
	$(BIN)/pytest -m kernel --timeout 3600 tests/kernel

# On os-ken, and without the dev extra, whose tools demand newer versions of our dependencies.
test-oldest: system-packages  ## Run most tests with each dependency at its lower bound
	$(PYTHON) -m venv --clear build/oldest
	sed -n 's/^ *\([a-z0-9-]*\)>=\([^,]*\).*/\1==\2/p' setup.cfg > build/oldest/bounds.txt
	build/oldest/bin/pip install --quiet --constraint build/oldest/bounds.txt --editable '.[dask]' \
		cryptography hypothesis pandas psutil pytest pytest-timeout pytest-xdist topohub
	build/oldest/bin/pytest $(PYTEST_FLAGS) $(addprefix --ignore=tests/api/,test_openapi.py auth/test_origins.py) \
		$(addprefix tests/,api client core formats policies released simulation store) \
		tests/lab/test_worked_example.py

bench: $(VENV)/.dev system-packages  ## Measure the speeds, memory and earnings in docs/
	$(BIN)/python -m benchmarks.decisions.speed
	$(BIN)/python -m benchmarks.decisions.scaling
	$(BIN)/python -m benchmarks.decisions.optimality_gap
	$(BIN)/python -m benchmarks.decisions.exhaustive
	$(BIN)/python -m benchmarks.decisions.protection_speed
	$(BIN)/python -m benchmarks.protection_cost
	$(BIN)/python -m benchmarks.protection_switchover
	$(BIN)/python -m benchmarks.controller_scale
	$(BIN)/python -m benchmarks.usage_scale
	$(BIN)/python -m benchmarks.install_latency
	$(BIN)/python -m benchmarks.link_outage
	$(BIN)/python -m benchmarks.lending
	$(BIN)/python -m benchmarks.real_rates
	$(BIN)/python -m benchmarks.failover
	$(BIN)/python -m benchmarks.simulation_memory
	$(BIN)/python -m benchmarks.priced
	$(BIN)/python -m benchmarks.decisions.calendar_speed
	$(BIN)/python -m benchmarks.busy_tenant
	$(BIN)/python -m benchmarks.mass_start
	$(BIN)/python -m benchmarks.reload_delay
	$(BIN)/python -m benchmarks.risks_scale
	$(BIN)/python -m benchmarks.flexibility
	$(BIN)/python -m benchmarks.capacity

evaluation: $(VENV)/.dev  ## Regenerate docs/evaluation.md
	$(BIN)/python -m benchmarks.evaluation
	$(MAKE) docs

docs: $(VENV)/.dev  ## Regenerate the tables, pictures and glossary links in docs/
	$(BIN)/python -W ignore -m scripts.docs

manual: $(VENV)/.dev  ## Serve the manual, with search, at http://127.0.0.1:8000
	$(BIN)/python -m mkdocs serve --strict

system-packages:  ## Install the Debian packages that the tests need
	@scripts/install-packages $(TEST_PACKAGES)

clean:  ## Remove .venv and build output
	rm -rf $(VENV) build dist *.egg-info

# Ryu 4.34 builds only with an old setuptools. It goes in first, so that our `ryu-manager`, which
# makes it run on today's eventlet, replaces its own.
$(VENV)/.ryu:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Provisioner needs Python 3.11 or later: make PYTHON=python3.11")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/install-packages python3-venv
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet 'pip>=25.3'
	@echo 'setuptools<68' > $(VENV)/ryu-build.txt
	$(BIN)/pip install --quiet --build-constraint $(VENV)/ryu-build.txt ryu==4.34
	@touch $@

$(VENV)/.installed: $(VENV)/.ryu setup.cfg
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.dev: $(VENV)/.ryu setup.cfg
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.installed
