/* The packet in hand, and reports of it to the daemon. */
#pragma once

#include "maps.h"

#include <bpf/bpf_endian.h>

#define ETHERNET_HEADER 14
#define UDP_HEADER 8
#define HOP_BY_HOP 0
#define UDP 17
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
	__u64 out, packets; /* for the record of a drop */
};

/* word_at reads eight bytes from an offset in the IPv6 packet, as a number. */
static __always_inline __u64 word_at(struct packet *p, __u64 offset)
{
	__be64 word = 0;

	return bpf_skb_load_bytes(p->skb, p->offset + offset, &word, sizeof(word)) ? 0 : bpf_be64_to_cpu(word);
}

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

/* One ring keeps a flow's reports in order. Once it is nearly full, each interface
 * may add only a little until the daemon has caught up with that, so that the
 * others still find room. News has a share apart from copies.
 */
static __noinline int has_room(struct packet *p, __u32 reason, __u64 length)
{
	__u32 news = reason != REASON_PUNTED && reason != REASON_ALT_IN;

	if (bpf_ringbuf_query(&pimd_ring, BPF_RB_AVAIL_DATA) < RING_SIZE / 16 * (11 + news))
		return 1;
	struct share *share = lookup(&pimd_shares, p->skb->ifindex % MAX_INTERFACES * 2 + news);
	if (!share)
		return 0;
	if (bpf_ringbuf_query(&pimd_ring, BPF_RB_CONS_POS) >= share->since)
		*share = (struct share){ 0, bpf_ringbuf_query(&pimd_ring, BPF_RB_PROD_POS) };
	if (share->bytes > RING_SIZE / 32)
		return 0;
	share->bytes += length;
	return 1;
}

/* The size of a reservation must be a constant, hence the few classes. */
static __always_inline int submit(struct packet *p, __u32 reason, __u64 length, __u32 size, const __u32 room)
{
	if (!has_room(p, reason, room))
		return 0;
	struct record *record = bpf_ringbuf_reserve(&pimd_ring, sizeof(*record) + room, 0);
	if (!record)
		return 0;
	*record = (struct record){ reason | REASON_EXTENDED, p->skb->ifindex, length, size, p->now, p->out, p->packets };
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

/* report hands the first length bytes of the packet to the daemon. */
static __noinline int report(struct packet *p, __u32 reason, __u64 length, __u32 size)
{
	int sent;

	if (length <= 256)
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

/* report_drop counts a packet, and reports that count once an interval. */
static __always_inline void report_drop(struct packet *p, __u32 reason, __u64 length, __u32 size, __u64 interval)
{
	const __u64 *words = (const __u64 *)&p->ip.flow;
	__u64 hash = reason + p->out;

#pragma unroll
	for (int i = 0; i < 4; i++)
		hash = (hash ^ words[i]) * 0x9e3779b97f4a7c15ull;
	struct limiter *limiter = lookup(&pimd_limiters, (hash >> 54) % LIMITERS);
	if (!limiter)
		return;
	__sync_fetch_and_add(&limiter->packets, 1);
	if (p->now < limiter->quiet_until)
		return;
	limiter->quiet_until = p->now + interval;
	p->packets = limiter->packets;
	limiter->packets = 0;
	report(p, reason, length, size);
}
