package main

func besideFRR(label, name, rest string) row {
	return row{label, name + "/ip6mr/" + rest, "FRR", name + "/frr/" + rest}
}

var rows = []row{
	{label: "In the guest, on ip6mr"},
	besideFRR("10,000 (S,G) of one source, CPU ms", "OneSource", "10000 cpu-ms"),
	{"The same", "OneSource/ip6mr/10000 cpu-ms", "The kernel's writes alone", "Floor/ip6mr/10000 cpu-ms"},
	besideFRR("The same, MiB added", "OneSource", "10000 added-MiB"),
	besideFRR("10,000 (S,G) of 100 sources, CPU ms", "HundredSources", "10000 cpu-ms"),
	besideFRR("1,000 groups by MLD with an RP each, CPU ms", "RPs", "1000 cpu-ms"),
	besideFRR("Of 100,000 (S,G), forwarding within a minute", "OneSource", "100000 done"),
	besideFRR("Idle memory, MiB", "OneSource", "* idle-MiB"),
	besideFRR("MLD report to Join, median ms", "Latency", "* median-ms"),
	besideFRR("Registers sent by the DR, a second", "Encapsulate", "* packets/s"),
	besideFRR("Registers forwarded by the RP, a second", "Decapsulate", "* packets/s"),
	{label: "Switchover at 1,000 packets a second, lost", ours: "Switchover/ip6mr/1000 lost"},
	{label: "Switchover at 10,000 packets a second, lost", ours: "Switchover/ip6mr/10000 lost"},
	{"Forwarding to 1 output on bpf, ns a packet", "Forward/outputs=1/bpf ns/op", "ip6mr", "Forward/outputs=1/ip6mr ns/op"},
	{"Forwarding to 30 outputs on bpf, ns a packet", "Forward/outputs=30/bpf ns/op", "ip6mr", "Forward/outputs=30/ip6mr ns/op"},
	{"Reading 100,000 entries back, ns an entry", "Entries/entries=100000/ip6mr ns/entry", "10,000", "Entries/entries=10000/ip6mr ns/entry"},

	{label: "Natively, on bpf"},
	{"1,000,000 (S,G), CPU ms", "Scale/bpf/1000000 cpu-ms", "100,000", "Scale/bpf/100000 cpu-ms"},
	{"The same, resident bytes for each", "Scale/bpf/1000000 bytes-each", "100,000", "Scale/bpf/100000 bytes-each"},
	{label: "Meanwhile, ms that the latest Hello was late", ours: "Scale/bpf/1000000 late-ms"},
	{label: "Meanwhile, ms for the slowest `show` or `why`", ours: "Scale/bpf/1000000 answer-ms"},
	{label: "Holding 100,000 routes, % of a core", ours: "Hold/bpf/100000 core-%"},
	{label: "Holding them, MiB in all", ours: "Hold/bpf/100000 MiB"},
	{label: "Idle memory, MiB", ours: "Scale/bpf/* idle-MiB"},
	{"Moving 100,000 trees to another neighbor, ms", "Move/bpf/100000 moved-ms", "The kernel's writes alone", "Move/bpf/100000 floor-ms"},
	{"The same for as many sources in one group, ms", "MoveSources/bpf/100000 moved-ms", "One source", "Move/bpf/100000 moved-ms"},
	{"10,000 sources in one group, CPU ms", "Sources/bpf/10000 cpu-ms", "1,000", "Sources/bpf/1000 cpu-ms"},
	{"10,000 Registers of new sources, CPU ms", "Registers/bpf/10000 cpu-ms", "1,000", "Registers/bpf/1000 cpu-ms"},
	{"1,000 interfaces, CPU ms", "Interfaces/bpf/1000 cpu-ms", "100", "Interfaces/bpf/100 cpu-ms"},
	{label: "200,000 unicast routes, CPU µs a change", ours: "Unicast/bpf/200000 cpu-us/change"},
	{label: "Registers sent by the DR, a second", ours: "Encapsulate/bpf/* packets/s"},
	{label: "Registers forwarded by the RP, a second", ours: "Decapsulate/bpf/* packets/s"},
	{label: "Switchover at 10,000 packets a second, lost", ours: "Switchover/bpf/10000 lost"},
	{label: "A link fails and the route moves, ms without data", ours: "Failover/bpf/* gap-ms"},
	{label: "The DR falls silent, with BFD at 100 ms: ms without data", ours: "Silence/bpf/* gap-ms"},
	{label: "200 BFD sessions at 100 ms, % of a core", ours: "Sessions/bpf/* core-%"},
	{label: "Those that fail while 100,000 routes come in", ours: "Sessions/bpf/* failures"},
}
