package pim

import "time"

// RFC 7761 sections 4.9 and 4.11. The values that an operator may change are in package config.
const (
	defaultPropagationDelay = 500 * time.Millisecond
	defaultOverrideInterval = 2500 * time.Millisecond
	defaultHelloHoldtime    = 105
	assertTime              = 180 * time.Second
	assertOverrideInterval  = 3 * time.Second
)

// Our own choices.
const (
	// helloDelay bounds the random wait before a first or triggered Hello. The
	// RFC allows up to 5 s, during which no Join could cross the link.
	helloDelay = 250 * time.Millisecond
	// assertRepeat limits the Asserts that data draws from a winner (section 4.2).
	assertRepeat = time.Second
	// assertBurst ends the Asserts that are passed on round a routing loop.
	assertBurst = 8
	// wrongIIFMemory is how long a packet on the wrong interface stands for those
	// that follow it, which ip6mr does not report for 3 s.
	wrongIIFMemory = 3 * time.Second
	// rejoinDelay repeats the first Join toward a new RP, which a neighbor
	// discards if it learns of the mapping after us (section 4.5.1).
	rejoinDelay = 3 * time.Second
	// peerWait is how long an Anycast-RP keeps Registers coming for a silent peer.
	peerWait   = time.Second
	treeDegree = 32
)
