/* The packet in hand, and reports of it to the daemon. */
#pragma once

#include "maps.h"

#define ETHERNET_HEADER 14
#define UDP_HEADER 8
#define MILLISECOND 1000000ull

struct ipv6_header {
	__be32 version_class_label;
	__be16 payload_length;
	__u8 next_header;
	__u8 hop_limit;
	struct flow flow;
};

struct packet {
	struct ipv6_header ip;
	struct __sk_buff *skb;
	__u64 now;
	__u64 offset; /* of the IPv6 header */
	__u64 length; /* from there on */
};

/* lookup puts a 32-bit key in both halves of a word, to suit either byte order. */
static __always_inline void *lookup(void *map, __u32 key)
{
	__u64 word = (__u64)key << 32 | key;

	return bpf_map_lookup_elem(map, &word);
}

static __always_inline __u64 *cell(__u32 index)
{
	return lookup(&pimd_cells, index);
}

/* allow passes once an interval. Two CPUs may both pass, which does no harm. */
static __always_inline int allow(__u64 *quiet_until, __u64 now, __u64 interval)
{
	if (!quiet_until || now < *quiet_until)
		return 0;
	*quiet_until = now + interval;
	return 1;
}

/* The size of a reservation must be a constant, hence the few classes. */
static __always_inline int submit(struct packet *p, __u32 reason, __u64 length, __u32 size, const __u32 room)
{
	struct record *record = bpf_ringbuf_reserve(&pimd_ring, sizeof(*record) + room, 0);
	if (!record)
		return 0;
	*record = (struct record){ reason, p->skb->ifindex, length, size };
	/* Without barriers clang folds the bounds into one test that Linux 6.1 cannot follow. */
	barrier_var(length);
	if (length > room)
		length = room;
	barrier_var(length);
	if (length < sizeof(p->ip) || bpf_skb_load_bytes(p->skb, p->offset, record + 1, length)) {
		bpf_ringbuf_discard(record, 0);
		return 0;
	}
	bpf_ringbuf_submit(record, 0);
	return 1;
}

/* One ring keeps a flow's reports in order. Bulk may fill only a share of it,
 * so that rarer news still finds room.
 */
static __always_inline __u64 share(__u32 reason)
{
	if (reason == REASON_PUNTED || reason == REASON_ALT_IN)
		return RING_SIZE / 16 * 13;
	return reason == REASON_MISS ? RING_SIZE / 16 * 15 : RING_SIZE;
}

/* report hands the first length bytes of the packet to the daemon. */
static __noinline int report(struct packet *p, __u32 reason, __u64 length, __u32 size)
{
	int sent;

	if (bpf_ringbuf_query(&pimd_ring, BPF_RB_AVAIL_DATA) > share(reason))
		sent = 0;
	else if (length <= 256)
		sent = submit(p, reason, length, size, 256);
	else if (length <= 1512)
		sent = submit(p, reason, length, size, 1512);
	else if (length <= 9216)
		sent = submit(p, reason, length, size, 9216);
	else
		sent = submit(p, reason, length, size, sizeof(p->ip) + 0xffff);

	if (sent)
		return 0;
	__u64 *lost = cell(CELL_LOST);
	if (lost)
		__sync_fetch_and_add(lost, 1);
	return 0;
}

static __always_inline void report_header(struct packet *p, __u32 reason)
{
	report(p, reason, sizeof(p->ip), 0);
}

static __always_inline void report_whole(struct packet *p, __u32 reason)
{
	report(p, reason, p->length, p->skb->gso_size);
}
