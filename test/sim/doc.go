// Package sim tests whole domains of routers on virtual time. The routers are
// the real core; links, hosts, unicast routing and the kernel's forwarding are
// models. A run depends on its seed alone.
//
//	go test ./test/sim                                    everything, with 500 random domains
//	go test ./test/sim -run Story -update                 rewrite the transcripts in testdata
//	go test ./test/sim -run Random -first 5000 -seeds 100 another range of domains
//	go test ./test/sim -run Random -first 42 -seeds 1 -transcript
//	test/sim/mutate                                       break the core, and see the tests fail
package sim
