/* What the program shares with the daemon. The maps named in keptNames outlive
 * a process, so any change to their layout or meaning needs a new LAYOUT_VERSION.
 */
#pragma once

#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

enum layout {
	LAYOUT_VERSION = 1,
	INLINE_OUTPUTS = 4,
	CHUNK_OUTPUTS = 32,
	MAX_INTERFACES = 4096,
	FIRST_SIZE = 1 << 17, /* of the maps that grow; an adopted one may have any */
	RING_SIZE = 4 << 20,
	LIMITERS = 1024,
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
	CELL_UNUSED,
	CELL_COUNT,
};

enum reason {
	REASON_MISS = 1,
	REASON_WRONG_INTERFACE,
	REASON_PUNTED,
	REASON_ALT_IN,
	REASON_HOP_LIMIT,
	REASON_TOO_BIG,
	REASON_HIDDEN,
	REASON_EXTENDED = 0x100, /* a flag: older programs end their records before time */
};

/* A record in the ring, followed by the start of an IPv6 packet. */
struct record {
	__u32 reason;
	__u32 in;
	__u32 length; /* of what follows */
	__u32 size;   /* the MTU for REASON_TOO_BIG, else the GSO segment size */
	__u64 time;
	__u32 out;     /* for REASON_TOO_BIG */
	__u32 packets; /* how many a rate-limited record stands for */
};

/* What an interface has put in a ring that was nearly full. */
struct share {
	__u64 bytes;
	__u64 since; /* the ring's position when it began */
};

/* The rate limit for reports of drops, which flows share by a hash. */
struct limiter {
	__u64 quiet_until;
	__u64 packets; /* not yet reported */
};

#define HASH(name, key_type, value_type, size)        \
	struct {                                      \
		__uint(type, BPF_MAP_TYPE_HASH);      \
		__uint(map_flags, BPF_F_NO_PREALLOC); \
		__uint(max_entries, size);            \
		__type(key, key_type);                \
		__type(value, value_type);            \
	} name SEC(".maps")

HASH(pimd_entries, struct flow, struct entry, FIRST_SIZE);
HASH(pimd_counters, struct flow, struct counters, FIRST_SIZE);
HASH(pimd_chunks, __u64, struct chunk, FIRST_SIZE);
HASH(pimd_ports, __u32, struct port, MAX_INTERFACES);

#define ARRAY(name, value_type, size)             \
	struct {                                  \
		__uint(type, BPF_MAP_TYPE_ARRAY); \
		__uint(max_entries, size);        \
		__type(key, __u32);               \
		__type(value, value_type);        \
	} name SEC(".maps")

ARRAY(pimd_cells, __u64, CELL_COUNT);
ARRAY(pimd_shares, struct share, 2 * MAX_INTERFACES);
ARRAY(pimd_limiters, struct limiter, LIMITERS);

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, RING_SIZE);
} pimd_ring SEC(".maps");

/* Mentions the types that no map does, so that bpf2go can export them. */
__attribute__((used)) static void exported(enum layout l, enum cell c, enum reason r, struct record h) {}
