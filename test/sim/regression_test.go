package sim

import (
	"maps"
	"slices"
	"testing"
)

// These seeds found faults. They keep their maps and histories while the
// simulator draws in the same order.
func TestSeedsThatFoundFaults(t *testing.T) {
	for _, c := range []struct {
		fault string
		seeds []uint64
	}{
		{"an Assert winner and the DR take turns", []uint64{231}},
		{"the SPTbit waits for an Assert that never comes", []uint64{956, 294, 226}},
		{"two routers join each other", []uint64{2191, 4587}},
		{"an Assert diverts a shared tree to a router that nobody joins", []uint64{3799, 4115}},
		{"an AssertCancel of one source moves the others", []uint64{4185}},
		{"strays on other links hide two forwarders from each other", []uint64{12330}},
		{"RPF'(*,G) does not hear of a Prune(S,G,rpt) for a Join period", []uint64{3130, 5018}},
		{"the check itself allows no time for the Prune of an expired MLD source", []uint64{19423}},
		{"the check itself allows no time for an Assert's refresh, or a loser's Holdtime", []uint64{53936, 55639, 76937, 91131}},
		{"a loop that a lost Assert leaves open fills the simulator's memory", []uint64{80350}},
	} {
		t.Run(c.fault, func(t *testing.T) {
			for _, seed := range c.seeds {
				checkSeed(t, seed, plain)
			}
		})
	}
}

// These are seeds of domains that are not plain.
func TestSeedsThatFoundFaultsInUntidyDomains(t *testing.T) {
	faults := map[uint64]string{
		42:    "Asserts keep a router from ending its switchover",
		167:   "an Anycast-RP's peers miss a source whose Registers are fragmented",
		1186:  "a loser takes any winner for better than its raised cost",
		1271:  "the winner's raised cost falls back while Asserts cross",
		1492:  "a static route's preference beats the router that feeds it",
		3825:  "a (*,G) winner loses its RP, and the DR does not join the source",
		50524: "a winner gives way to a router whose Assert crossed its own, and that has pruned",
		50701: "the same, and the two start over every three minutes",
		56657: "the same, where the winner's preference rises short of the last resort",
		6900:  "a router on the shared tree takes itself for the heir of a winner",
		7768:  "a winner that is still changing trees drops the loser's listeners",
		16383: "a source counts as connected after its route moves to a link without a gateway",
		17232: "the same at the RP, which goes on stopping its Registers",
		57610: "a Join to a brief winner, whose data crosses the LAN, draws the stream round a loop every few seconds",
		61710: "the same, and each packet goes round until its hop limit ends",
		83745: "the check itself allows no time for a Join's Holdtime after a leave that was lost",
		23465: "the check itself allows no time for the packets that follow a Keepalive Timer's expiry",
		85830: "the same, and each round may renew the Join",
		95677: "the same, through six routers",
		46444: "Asserts that precede the data, and the Prunes that they cause, set each other off through four routers",
		9988:  "a winner whose own data crosses its LAN goes on winning by its preference",
		73178: "an RP that restarts takes a source behind a route without a gateway for connected",
	}
	checkSeeds(t, faults, untidy)
}

func TestSeedsThatFoundFaultsInSwiftDomains(t *testing.T) {
	faults := map[uint64]string{
		16197: "a router that has not joined the source stays a winner on the word of the winner upstream",
		49595: "a Join to a former winner, whose data crosses the LAN, draws the stream round a loop when nobody listens",
		82631: "an RP that loses an Assert during its switchover prunes and joins in turn, as fast as the winner answers",
		89965: "an Assert that names a source puts off the (*,G) winner's refresh, so its losers forget it",
		45941: "an Assert that precedes the data makes a router prune the shared tree, and so undoes the Join that drew it",
		51219: "RPF'(*,G) does not hear of a Prune(S,G,rpt) for a Join period",
	}
	checkSeeds(t, faults, swift)
}

func checkSeeds(t *testing.T, faults map[uint64]string, v variety) {
	t.Helper()
	for _, seed := range slices.Sorted(maps.Keys(faults)) {
		t.Run(faults[seed], func(t *testing.T) { checkSeed(t, seed, v) })
	}
}
