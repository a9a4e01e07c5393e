/* What the program shares with the daemon. The maps outlive a process, so any
 * change to their layout or meaning needs a new LAYOUT_VERSION.
 */
#pragma once

#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

enum layout {
	LAYOUT_VERSION = 1,
	INLINE_OUTPUTS = 4,
	CHUNK_OUTPUTS = 32,
	MAX_INTERFACES = 4096,
	MAX_ENTRIES = 500000,
	MAX_CHUNKS = 1 << 17,
	RING_SIZE = 4 << 20,
};

/* An output is an ifindex, with this bit where the router's own sockets listen. */
#define OUTPUT_LOCAL (1u << 31)

struct flow {
	__u8 source[16];
	__u8 group[16];
};

struct route {
	__u32 in;
	__u32 alt_in;
	__u32 punt;
	__u32 list;                /* the outputs that do not fit below, or zero */
	__u32 out[INLINE_OUTPUTS]; /* ends at the first zero */
};

/* The daemon replaces an entry in place, under its lock. */
struct entry {
	struct bpf_spin_lock lock;
	__u32 listed; /* how many outputs the route's list has */
	struct route route;
	__u64 quiet_until; /* no wrong-interface report before this time */
};

/* Counters are apart from the entry, so that replacing it keeps them. */
struct counters {
	__u64 packets;
	__u64 bytes;
	__u64 wrong_interface;
	__u64 last_used;
};

/* A list of outputs never changes, and is shared by all entries that need it.
 * A chunk's key has the list in its high half, and the chunk's number in the low.
 */
struct chunk {
	__u32 out[CHUNK_OUTPUTS];
};

struct port {
	__u32 mtu;
	__u8 mac[6];
	__u16 ethernet; /* else packets have no link header */
};

enum cell {
	CELL_VERSION,
	CELL_DEADLINE, /* forwarding lapses at this time */
	CELL_LOST,
	CELL_HOP_LIMIT_QUIET,
	CELL_TOO_BIG_QUIET,
	CELL_COUNT,
};

enum reason {
	REASON_MISS = 1,
	REASON_WRONG_INTERFACE,
	REASON_PUNTED,
	REASON_ALT_IN,
	REASON_HOP_LIMIT,
	REASON_TOO_BIG,
};

/* A record in the ring, followed by the start of an IPv6 packet. */
struct record {
	__u32 reason;
	__u32 in;
	__u32 length; /* of what follows */
	__u32 size;   /* the MTU for REASON_TOO_BIG, else the GSO segment size */
};

#define HASH(name, key_type, value_type, size)        \
	struct {                                      \
		__uint(type, BPF_MAP_TYPE_HASH);      \
		__uint(map_flags, BPF_F_NO_PREALLOC); \
		__uint(max_entries, size);            \
		__type(key, key_type);                \
		__type(value, value_type);            \
	} name SEC(".maps")

HASH(pimd_entries, struct flow, struct entry, MAX_ENTRIES);
HASH(pimd_counters, struct flow, struct counters, MAX_ENTRIES);
HASH(pimd_chunks, __u64, struct chunk, MAX_CHUNKS);
HASH(pimd_ports, __u32, struct port, MAX_INTERFACES);

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, CELL_COUNT);
	__type(key, __u32);
	__type(value, __u64);
} pimd_cells SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, RING_SIZE);
} pimd_ring SEC(".maps");

/* Mentions the types that no map does, so that bpf2go can export them. */
__attribute__((used)) static void exported(enum layout l, enum cell c, enum reason r, struct record h) {}
