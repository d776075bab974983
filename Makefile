GO ?= go
GOLANGCI_LINT ?= $(GO) run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
VERSION ?= $(shell git describe --tags --always 2>/dev/null || echo devel)
PLATFORMS = linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64
SCENARIOS = ./events ./gates ./invalidation ./persistence ./runner/... ./settle ./internal/peers

.PHONY: test slow race lint bench soak api dist

# Tests that need PostgreSQL or Chromium skip without it, unless CI=true. Many wait
# for the disk, so three packages at a time keep two cores busy. Most make much
# garbage over a small heap, so the collector is given room.
test:
	GOGC=400 GOMEMLIMIT=1GiB $(GO) test -p 3 ./...
	cd bench && $(GO) test ./...

# The full size of what "make test" only samples, in the packages whose tests import
# internal/testing/slow. The test cache misses a variable that is read at start-up.
slow:
	TARN_SLOW=1 GOGC=400 GOMEMLIMIT=1GiB $(GO) test -p 3 -count 1 -timeout 30m $$($(GO) list \
		-f '{{.ImportPath}} {{.TestImports}} {{.XTestImports}}' ./... | awk '/ .*\/internal\/testing\/slow[] ]/ {print $$1}')

# The packages in which goroutines meet.
race:
	$(GO) test -race -short -skip 'Thousand|NotRepeated' . $(SCENARIOS) ./introspection/... ./kit/...

lint:
	$(GOLANGCI_LINT) run ./...
	cd bench && $(GOLANGCI_LINT) run ./...

# As in: make bench BENCH='-run memory'
bench:
	-cd bench/alien && npm install --silent --no-package-lock --no-audit --no-fund
	cd bench && $(GO) run . $(BENCH)

soak:
	$(GO) test ./internal/testing/crashtest -timeout 0 -run Kill -kills 1000
	$(GO) test ./internal/testing/modeltest -timeout 0 -rapid.seed 0 -rapid.checks 20000

# Adds what is new to api.txt. It takes nothing out: that would break programs.
api:
	$(GO) test ./internal/testing/project -count 1 -run TestTheAPIOnlyGrows -update

dist:
	rm -rf dist && mkdir dist
	set -e; for platform in $(PLATFORMS); do \
		os=$${platform%/*} arch=$${platform#*/}; \
		CGO_ENABLED=0 GOOS=$$os GOARCH=$$arch $(GO) build -trimpath -ldflags '-s -w' \
			-o dist/inspect-$(VERSION)-$$os-$$arch$$(GOOS=$$os $(GO) env GOEXE) ./cmd/inspect; \
	done
	git archive --prefix tarn-$(VERSION)/ -o dist/tarn-$(VERSION).tar.gz HEAD
