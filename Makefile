# `make help` lists the targets. Each installs the tools that it needs; see scripts/install-tools.

PREFIX ?= /usr/local
DIST ?= dist
ARCHES ?= amd64 arm64
SEEDS ?= 1000

CACHE := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/redactd
export PATH := $(CACHE)/bin:$(PATH)
VERSION := $(shell scripts/version)
COMMIT := $(shell scripts/version --commit)
BUILD := CGO_ENABLED=0 go build -trimpath -ldflags '-s -w -X main.version=$(VERSION) -X main.commit=$(COMMIT)'

# go test cannot see that the servers or the binary under test have changed, so nothing is cached.
TEST := go test -count=1 -timeout 30m
NEEDS_SYNAPSE := ^redactd/(e2e|internal/testing/sim/contract|internal/testing/testserver)(/|$$)
# These end-to-end tests take long, and the simulation tries most of their faults in more ways, so they are in test-compat.
SLOW_FILES := $(wildcard e2e/*badday*_test.go e2e/faults_*_test.go) \
	$(patsubst %,e2e/%_test.go,msc4293_property msc3912_failure ingestion lifecycle guards_limits guards_accounts doctor_pushes cli_raid federation)
SLOW := ^($(shell sed -n 's/^func \(Test[A-Za-z0-9_]*\).*/\1/p' $(SLOW_FILES) | paste -sd '|'))$$

# The test targets each start servers and fill every core.
.NOTPARALLEL:
.PHONY: build install lint test test-quick soak test-compat demo bench dist clean help

build: ## Build bin/redactd
	$(BUILD) -o bin/redactd ./cmd/redactd

install: build ## Install the binary under PREFIX (/usr/local)
	mkdir -p "$(DESTDIR)$(PREFIX)/bin"
	install -m 0755 bin/redactd "$(DESTDIR)$(PREFIX)/bin/redactd"

lint: ## Check the Go and its exported names, and the shell, JavaScript and Python
	@scripts/install-tools git apidiff golangci-lint shellcheck npm nio
	@files=$$(go list -tags compat -f '{{.Dir}}' ./... | tr '\n' '\0' | xargs -0 gofmt -l) && \
		{ test -z "$$files" || { echo "Run gofmt -w on:"; echo "$$files" | sort -u; exit 1; }; }
	go build ./...
	go vet -tags compat ./...
	"$(CACHE)/bin/golangci-lint" run --allow-parallel-runners --build-tags compat ./...
	scripts/check-api
	shellcheck .ci/run scripts/* packaging/deb/*.sh
	npm run --silent lint
	"$(CACHE)/nio/bin/ruff" check --no-cache e2e
	"$(CACHE)/nio/bin/ruff" format --no-cache --check e2e

test: ## Run the tests on real Postgres and Synapse
	@scripts/install-tools cc postgres pgbouncer synapse
	@echo 'go test -race ./..., but for the slow tests'
	@$(TEST) -race -skip '$(SLOW)' ./...

test-quick: ## Run the tests that need no Synapse
	@scripts/install-tools postgres pgbouncer
	$(TEST) $$(go list ./... | grep -Ev '$(NEEDS_SYNAPSE)')

soak: ## Try SEEDS (1000) simulated bad days
	@scripts/install-tools postgres
	REDACTD_SIM_SEEDS=$(SEEDS) go test -count=1 -timeout 0 ./internal/testing/sim

test-compat: ## Run the slow tests, and those with Dendrite, workers, proxies, Chromium, real clients, the packages and an upgrade
	@scripts/install-tools cc git postgres synapse dendrite nginx caddy redis pgbouncer qemu debian chromium npm nio synadm nfpm
	@echo 'go test -race ./e2e, the slow tests'
	@$(TEST) -race -run '$(SLOW)' ./e2e
	$(TEST) -tags compat ./e2e/compat/...
	REDACTD_TEST_HOMESERVER=dendrite $(TEST) ./e2e/ -run 'TestMSC'
	REDACTD_TEST_HOMESERVER=workers $(TEST) ./e2e/ -run 'TestMSC'

demo: ## Flood a room on two Synapses and clear it; DEMO_EXIT=1 exits afterwards
	@scripts/install-tools postgres synapse
	go run ./e2e/demo

bench: ## Measure sweeps on real Synapse; BENCH_ARGS=-h lists the options
	@scripts/install-tools postgres synapse dendrite
	go run ./e2e/bench $(BENCH_ARGS)

dist: ## Build static Linux binaries, .deb packages and checksums in DIST (dist)
	@scripts/install-tools nfpm
	mkdir -p "$(DIST)"
	rm -f "$(DIST)"/redactd-linux-* "$(DIST)"/redactd_*.deb
	set -e; for arch in $(ARCHES); do \
		export BINARY="$(DIST)/redactd-linux-$$arch" ARCH=$$arch VERSION='$(VERSION)'; \
		GOOS=linux GOARCH=$$arch $(BUILD) -o "$$BINARY" ./cmd/redactd; \
		"$(CACHE)/bin/nfpm" package --config packaging/deb/nfpm.yaml --packager deb --target "$(DIST)"; \
	done
	cd "$(DIST)" && sha256sum redactd-linux-* redactd_*.deb > SHA256SUMS

clean: ## Remove what build and dist made
	rm -rf bin dist

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "%-12s %s\n", $$1, $$2 }' Makefile
