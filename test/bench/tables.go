package main

var (
	tenfold = target{atMost, 12} // what ten times the size may cost
	none    = target{always, 0}
	shown   = target{}
)

var tables = []table{
	{"Against FRR, in the guest", "pimd", "FRR", []row{
		{"10,000 (S,G) Joins, CPU ms", "Joins/ip6mr/10000 cpu-ms", "Joins/frr/10000 cpu-ms", target{atMost, 0.1}},
		{"Of those Joins, done in time", "Joins/ip6mr/10000 done", "Joins/frr/10000 done", shown},
		{"10,000 embedded groups by MLD, CPU ms", "Groups/ip6mr/10000 cpu-ms", "Groups/frr/10000 cpu-ms", target{atMost, 0.03}},
		{"Of those groups, done in time", "Groups/ip6mr/10000 done", "Groups/frr/10000 done", shown},
		{"1,000 groups with an RP each, CPU ms", "RPs/ip6mr/1000 cpu-ms", "RPs/frr/1000 cpu-ms", target{atMost, 0.1}},
		{"Of those groups, done in time", "RPs/ip6mr/1000 done", "RPs/frr/1000 done", shown},
		{"Memory added by 10,000 (S,G), MiB", "Joins/ip6mr/10000 added-MiB", "Joins/frr/10000 added-MiB", target{atMost, 1.0 / 3}},
		{"MLD report to Join, median ms", "Latency/ip6mr/* median-ms", "Latency/frr/* median-ms", target{atMost, 0.5}},
		{"MLD report to Join, 99th percentile ms", "Latency/ip6mr/* p99-ms", "Latency/frr/* p99-ms", shown},
		{"Report to Join from before the host's call to send, median ms", "Latency/ip6mr/* with-sender-ms", "Latency/frr/* with-sender-ms", shown},
		{"Report to Join by the instruction clock, median ms", "CountedLatency/ip6mr/* median-ms", "CountedLatency/frr/* median-ms", target{atMost, 0.5}},
		{"Report to Join by the instruction clock, 99th percentile ms", "CountedLatency/ip6mr/* p99-ms", "CountedLatency/frr/* p99-ms", shown},
		{"Report to Join if the RP is new too, median ms", "LatencyNewRP/ip6mr/* median-ms", "LatencyNewRP/frr/* median-ms", target{atMost, 0.5}},
		{"Report to Join if the RP is new too, 99th percentile ms", "LatencyNewRP/ip6mr/* p99-ms", "LatencyNewRP/frr/* p99-ms", shown},
		{"100,000 (S,G), done in time", "Scale/ip6mr/100000 done", "Scale/frr/100000 done", shown},
		{"100,000 (S,G), seconds until done or stopped", "Scale/ip6mr/100000 wall-s", "Scale/frr/100000 wall-s", shown},
		{"Idle memory, MiB", "Joins/ip6mr/* idle-MiB", "Joins/frr/* idle-MiB", shown},
	}},
	{"Against the kernel, in the guest", "pimd", "The kernel's part alone", []row{
		{"10,000 (S,G), CPU ms", "Joins/ip6mr/10000 cpu-ms", "Floor/ip6mr/10000 cpu-ms", shown},
		{"MLD report to Join, median ms", "Latency/ip6mr/* median-ms", "LatencyFloor/ip6mr/* median-ms", shown},
		{"The same by the instruction clock", "CountedLatency/ip6mr/* median-ms", "CountedLatencyFloor/ip6mr/* median-ms", shown},
	}},
	{"Forwarding, in the guest", "bpf", "ip6mr", []row{
		{"1 output, ns a packet", "Forward/outputs=1/bpf ns/op", "Forward/outputs=1/ip6mr ns/op", target{atMost, 1}},
		{"8 outputs, ns a packet", "Forward/outputs=8/bpf ns/op", "Forward/outputs=8/ip6mr ns/op", target{atMost, 1}},
		{"30 outputs, ns a packet", "Forward/outputs=30/bpf ns/op", "Forward/outputs=30/ip6mr ns/op", target{atMost, 1}},
	}},
	{"Ten times the size", "Full size", "A tenth", []row{
		{"100,000 (S,G) in the guest, CPU ms", "Scale/ip6mr/100000 cpu-ms", "Joins/ip6mr/10000 cpu-ms", tenfold},
		{"100,000 (S,G) in the guest, MiB added", "Scale/ip6mr/100000 added-MiB", "Joins/ip6mr/10000 added-MiB", tenfold},
		{"10,000 sources in one group, CPU ms", "Sources/bpf/10000 cpu-ms", "Sources/bpf/1000 cpu-ms", tenfold},
		{"10,000 Registers of new sources, CPU ms", "Registers/bpf/10000 cpu-ms", "Registers/bpf/1000 cpu-ms", tenfold},
		{"1,000 interfaces, CPU ms", "Interfaces/bpf/1000 cpu-ms", "Interfaces/bpf/100 cpu-ms", tenfold},
		{"Holding 100,000 routes, % of a core", "Hold/bpf/100000 core-%", "Hold/bpf/10000 core-%", tenfold},
		{"Moving 10,000 trees, ms until the last forwards", "Move/bpf/10000 moved-ms", "Move/bpf/1000 moved-ms", tenfold},
		{"200,000 unicast routes, CPU ms", "Unicast/bpf/200000 cpu-ms", "Unicast/bpf/20000 cpu-ms", tenfold},
	}},
	{"Single figures, native unless marked", "pimd", "", []row{
		{"Idle memory with bpf, MiB", "Sources/bpf/1000 idle-MiB", "", target{always, 30}},
		{"Idle memory with ip6mr in the guest, MiB", "Joins/ip6mr/* idle-MiB", "", target{always, 30}},
		{"100,000 (S,G) in the guest, done", "Scale/ip6mr/100000 done", "", target{atLeast, 100_000}},
		{"Holding 100,000 routes, % of a core", "Hold/bpf/100000 core-%", "", target{atMost, 2}},
		{"Holding them, MiB in all", "Hold/bpf/100000 MiB", "", shown},
		{"Holding them, % refreshed in the busiest second", "Hold/bpf/100000 busiest-%", "", target{atMost, 20}},
		{"Holding them, ms that the latest Hello was late", "Hold/bpf/100000 late-ms", "", target{atMost, 100}},
		{"200,000 unicast routes, MiB added", "Unicast/bpf/200000 added-MiB", "", target{atMost, 5}},
		{"200,000 unicast routes, CPU µs a change", "Unicast/bpf/200000 cpu-us/change", "", target{atMost, 5}},
		{"Register encapsulation, packets a second", "Encapsulate/bpf/* packets/s", "", shown},
		{"Register encapsulation, CPU µs a packet", "Encapsulate/bpf/* cpu-us/packet", "", shown},
		{"Register decapsulation, packets a second", "Decapsulate/bpf/* packets/s", "", shown},
		{"Register decapsulation, CPU µs a packet", "Decapsulate/bpf/* cpu-us/packet", "", shown},
		{"Packets lost in either", "*capsulate/bpf/* lost", "", none},
		{"Handovers at 1,000 packets a second, lost", "Handover/bpf/1000 lost", "", none},
		{"Handovers at 1,000 packets a second, duplicates", "Handover/bpf/1000 duplicates", "", none},
		{"Handovers at 10,000 packets a second, lost", "Handover/bpf/10000 lost", "", none},
		{"Handovers at 10,000 packets a second, duplicates", "Handover/bpf/10000 duplicates", "", none},
		{"A link fails and the route moves, ms without data", "Failover/bpf/* gap-ms", "", target{always, 50}},
		{"The DR falls silent, with BFD at 100 ms: ms without data", "Silence/bpf/* gap-ms", "", target{always, 500}},
		{"200 BFD sessions at 100 ms, % of a core", "Sessions/bpf/* core-%", "", shown},
		{"Those that fail while 100,000 routes come in", "Sessions/bpf/* failures", "", none},
		{"Decoding PIM, allocations", "Codec/*/decode allocs/op", "", none},
		{"Decoding MLD, allocations", "DecodeFullReport allocs/op", "", none},
		{"Mapping a group to its RP, allocations", "Lookup/* allocs/op", "", none},
	}},
	{"A simulated domain of 1,000 routers", "pimd", "", []row{
		{"Routes, mean of the routers", "ThousandRouters routes/router", "", shown},
		{"Routes, the most", "ThousandRouters most-routes", "", shown},
		{"Messages a minute, mean of the routers", "ThousandRouters messages/router/min", "", shown},
		{"Messages a minute, the most", "ThousandRouters most-messages/min", "", shown},
		{"KiB a router, with the simulator's", "ThousandRouters KiB/router", "", shown},
	}},
}
