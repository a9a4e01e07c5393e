# Building needs Go alone. The demo and the tests with real kernels need root.
#
#   PKGS=./mld  RUN=Querier   narrow test, test-guest and fuzz
#   PLANES=ip6mr                       runs test/netns on these planes alone, and demands them
#   RACE=1                             runs make test under the race detector, but for the simulator
#   FUZZTIME=1m                        is the time for each fuzz target
#   SEED=7  DURATION=1h                are for make chaos, which else takes a new seed and 10m

export CGO_ENABLED := 0
# As packages are built, so that all targets share one compilation of the libraries.
export GOFLAGS := $(shell go env GOFLAGS) -trimpath
export PKGS RUN PLANES RACE FUZZTIME

GOLANGCI_LINT ?= go run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
CROSS := arm mips arm64

.PHONY: build demo test test-guest lint generate cross fuzz chaos package bench clean

build:
	go build -o bin/ ./cmd/pimd ./cmd/sixped

demo:
	go build -o bin/ ./cmd/pimd
	$(if $(filter 0,$(shell id -u)),,sudo) bin/pimd demo

test:
	@test/lab/run-tests host

test-guest:
	@test/lab/run-tests guest

lint:
	go vet ./...
	$(GOLANGCI_LINT) run ./...

generate:
	go generate ./...

# A 32-bit, a big-endian and a 64-bit machine.
cross: $(CROSS:%=cross-%)

cross-%:
	GOARCH=$* go build -o build/$*/ ./cmd/pimd ./cmd/sixped

fuzz:
	@test/lab/run-tests fuzz

chaos:
	go test -count=1 -timeout=0 -v -run '^TestChaos$$' ./test/netns \
		-chaos.seed=$(or $(SEED),$(shell date +%s)) -chaos.duration=$(or $(DURATION),10m)

package:
	packaging/build

bench: build
	test/bench/run

clean:
	rm -rf bin build dist
