# Names the tasks; CMake does the building. Each task installs the packages that it lacks.
#   make demo [LOG=access.log]   make test [SANITIZE=ON]   make lint   make bench [ONLY=speed]
#   make packages   make docs

SANITIZE ?= OFF
WERROR ?= OFF
BUILD ?= $(if $(filter ON,$(SANITIZE)),build-asan,build)
JOBS ?= $(shell nproc)
# Many tests wait for a server or a browser for most of their time.
TEST_JOBS ?= $(shell expr 2 \* $(JOBS))
MAKEFLAGS += --no-print-directory

# configure TESTS: with or without the tests and their tools.
configure = cmake -S . -B $(BUILD) --log-level=WARNING -DBUILD_TESTING=$(1) \
	-DCACHEPRINT_SANITIZE=$(SANITIZE) -DCACHEPRINT_WERROR=$(WERROR) -DCMAKE_RULE_MESSAGES=OFF
compile = @echo "Building in $(BUILD)/" && cmake --build $(BUILD) -j $(JOBS)

.PHONY: all demo test lint bench packages docs

all:
	@scripts/packages.sh build
	@$(call configure,OFF)
	$(compile)

demo: all
	@$(BUILD)/cacheprint demo $(if $(LOG),"$(LOG)")

test:
	@scripts/packages.sh build test
	@scripts/kafka.sh fetch || echo "Kafka cannot be had, so the tests that need it will skip."
	@$(call configure,ON)
	$(compile)
	cd $(BUILD) && ctest -j $(TEST_JOBS) --output-on-failure

lint:
	@scripts/packages.sh build lint
	@$(call configure,ON)
	$(compile) --target proto
	scripts/lint.sh $(BUILD)

bench:
	@scripts/packages.sh build test bench
	@$(call configure,ON)
	$(compile)
	CACHEPRINT_BUILD=$(BUILD) bench/run.sh $(ONLY)

# The Debian packages, from a plain build of their own.
packages: BUILD = build-packages
packages:
	@scripts/packages.sh build package
	@$(call configure,OFF)
	$(compile)
	rm -rf $(BUILD)/packages && cd $(BUILD) && cpack

# Refreshes docs/reference.md and docs/openapi.yaml from the option tables.
docs:
	@scripts/packages.sh build
	@[ -f $(BUILD)/CMakeCache.txt ] || $(call configure,OFF)
	$(compile) --target docs
