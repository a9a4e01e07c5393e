/* Sending a packet to each output of its route. */
#pragma once

#include <linux/if_ether.h>

#include "packet.h"

/* Values of skb->tc_index on a clone that we send to an ingress hook. */
#define TAG_DELIVER 0x67d1   /* forwarded already, and now for local sockets */
#define TAG_ORIGINATE 0x67d2 /* made on this router, and delivered already */

/* And on a packet that we have seen and let go on. */
#define TAG_SEEN 0x67d3

/* What fits in a Packet Too Big (RFC 4443 section 2.4). */
#define QUOTE_LENGTH (1280 - 48)

struct replication {
	struct __sk_buff *skb;
	__u64 list;
	__u64 wire_length; /* of the packet, or of its GSO segments */
	__u64 small_mtu;   /* the smallest that it did not fit */
	__u64 small_out;
};

static __always_inline void clone_to_ingress(struct __sk_buff *skb, __u32 ifindex, __u32 tag)
{
	__u32 tc_index = skb->tc_index;

	skb->tc_index = tag;
	bpf_clone_redirect(skb, ifindex, BPF_F_INGRESS);
	skb->tc_index = tc_index;
}

static __always_inline void transmit(struct replication *r, __u32 output)
{
	__u32 ifindex = output & ~OUTPUT_LOCAL;
	struct port *port = lookup(&pimd_ports, ifindex);

	if (!port)
		return;
	if (r->wire_length > port->mtu) {
		if (!r->small_mtu || port->mtu < r->small_mtu) {
			r->small_mtu = port->mtu;
			r->small_out = ifindex;
		}
		return;
	}
	bpf_skb_store_bytes(r->skb, ETH_ALEN, port->mac, ETH_ALEN, 0);
	bpf_clone_redirect(r->skb, ifindex, 0);
	if (output & OUTPUT_LOCAL)
		clone_to_ingress(r->skb, ifindex, TAG_DELIVER);
}

static long transmit_listed(__u32 position, struct replication *r)
{
	__u64 key = r->list << 32 | position / CHUNK_OUTPUTS;
	struct chunk *chunk = bpf_map_lookup_elem(&pimd_chunks, &key);

	if (!chunk)
		return 1;
	transmit(r, chunk->out[position % CHUNK_OUTPUTS]);
	return 0;
}

static __always_inline void set_hop_limit(struct __sk_buff *skb, __u8 hop_limit)
{
	__u64 word = bpf_cpu_to_be64((__u64)hop_limit << 56);

	bpf_skb_store_bytes(skb, ETHERNET_HEADER + offsetof(struct ipv6_header, hop_limit), &word, 1,
			    BPF_F_RECOMPUTE_CSUM);
}

static __always_inline __u64 wire_length(struct packet *p)
{
	__u64 length = sizeof(p->ip), next = p->ip.next_header;

	if (!p->skb->gso_size)
		return p->length;
#pragma unroll
	for (int i = 0; i < 2; i++) /* Hop-by-Hop and Destination Options */
		if (next != UDP) {
			__u64 header = word_at(p, length);

			next = header >> 56;
			length += 8 + 8 * (header >> 48 & 0xff);
		}
	length += UDP_HEADER + p->skb->gso_size;
	return length < p->length ? length : p->length;
}

/* replicate forwards clones, and leaves the packet as it came for the local stack. */
static __always_inline void replicate(struct packet *p, const struct route *route, __u32 listed)
{
	struct __sk_buff *skb = p->skb;
	__u64 group = bpf_ntohl(*(__be32 *)&p->ip.flow.group[12]);
	/* The destination of RFC 2464 section 7, room for a source, and the type. */
	__be64 frame[2] = { bpf_cpu_to_be64(0x3333ull << 48 | group << 16), bpf_cpu_to_be64((__u64)ETH_P_IPV6 << 16) };
	__be64 original[2] = {};
	struct replication r = { .skb = skb, .list = route->list, .wire_length = wire_length(p) };
	__u32 tagged = skb->vlan_present, tag_protocol = skb->vlan_proto, tag = skb->vlan_tci;

	/* The kernel takes this header off again toward a link that has none. */
	if (!p->offset && bpf_skb_change_head(skb, ETHERNET_HEADER, 0))
		return;
	p->offset = ETHERNET_HEADER;
	if (bpf_skb_load_bytes(skb, 0, original, ETHERNET_HEADER) ||
	    bpf_skb_store_bytes(skb, 0, frame, ETHERNET_HEADER, 0))
		return;
	set_hop_limit(skb, p->ip.hop_limit - 1);
	if (tagged)
		bpf_skb_vlan_pop(skb);

#pragma unroll
	for (int i = 0; i < INLINE_OUTPUTS; i++)
		if (route->out[i])
			transmit(&r, route->out[i]);
	if (listed)
		bpf_loop(listed, transmit_listed, &r, 0);

	if (tagged)
		bpf_skb_vlan_push(skb, tag_protocol, tag);
	set_hop_limit(skb, p->ip.hop_limit);
	bpf_skb_store_bytes(skb, 0, original, ETHERNET_HEADER, 0);

	if (r.small_mtu) {
		p->out = r.small_out;
		report_drop(p, REASON_TOO_BIG, p->length < QUOTE_LENGTH ? p->length : QUOTE_LENGTH, r.small_mtu, 10 * MILLISECOND);
	}
}
