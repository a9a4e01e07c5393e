//go:build ignore

/* IPv6 multicast forwarding at the tc hooks.
 *
 * It must load on Linux 6.1 without CAP_PERFMON. There the verifier refuses
 * pointers into the packet, most loops, a second test of a pointer for null, and
 * a narrow write to a stack slot that was written before. So it copies with
 * helpers, repeats with bpf_loop, and writes the stack 64 bits at a time.
 * Linux 7.3 also refuses to let a helper fill a buffer that is not initialized.
 */
#include <linux/pkt_cls.h>

#include "replicate.h"

/* Lets later filters and the local stack have the packet. */
#define CONTINUE TC_ACT_UNSPEC

/* transmit.Mark: the daemon itself forwards this packet. */
#define MARK_SENT 0x70696d64

#define PACKET_OTHERHOST 3
#define PACKET_LOOPBACK 5
#define VLAN_ID 0xfff
#define REPORT_INTERVAL (250 * MILLISECOND)

/* The same test as mroute.Routable. */
static __always_inline int routable(const struct flow *flow)
{
	const __u8 *source = flow->source;
	const __be32 *words = (const __be32 *)source;

	if (flow->group[0] != 0xff || (flow->group[1] & 0x0f) < 3)
		return 0;
	if (source[0] == 0xff || (source[0] == 0xfe && (source[1] & 0xc0) == 0x80))
		return 0;
	if (words[0] | words[1])
		return 1;
	return words[2] ? words[2] != bpf_htonl(0xffff) : bpf_ntohl(words[3]) > 1;
}

/* A tagged frame belongs to its VLAN device, which has hooks of its own. A tag
 * with the ID 0 only gives a priority (IEEE 802.1p).
 */
static __always_inline int load_header(struct __sk_buff *skb, struct ipv6_header *ip)
{
	if ((skb->vlan_present && skb->vlan_tci & VLAN_ID) || skb->protocol != bpf_htons(ETH_P_IPV6))
		return 0;
	/* The first way finds the header on any link, but not in a driver's pages. */
	if (bpf_skb_load_bytes_relative(skb, 0, ip, sizeof(*ip), BPF_HDR_START_NET) &&
	    bpf_skb_load_bytes(skb, ETHERNET_HEADER, ip, sizeof(*ip)))
		return 0;
	return routable(&ip->flow) && bpf_ntohl(ip->version_class_label) >> 28 == 6;
}

/* GRE hands a packet in with the outer headers as its link header. */
static __always_inline int has_outer_headers(struct packet *p)
{
	__u64 start = 0;

	return !bpf_skb_load_bytes(p->skb, 0, &start, sizeof(start)) && start != *(__u64 *)&p->ip;
}

/* The kernel forwards nothing that has MLD's Router Alert (RFC 2711). */
static __always_inline int is_mld(struct packet *p)
{
	return p->ip.next_header == HOP_BY_HOP && (__u32)(word_at(p, sizeof(p->ip)) >> 16) == 0x05020000;
}

static __always_inline int count(struct packet *p, __u64 accepted)
{
	struct counters *counters = bpf_map_lookup_elem(&pimd_counters, &p->ip.flow);
	if (!counters)
		return 0;
	counters->last_used = p->now;
	if (accepted) {
		__sync_fetch_and_add(&counters->packets, 1);
		__sync_fetch_and_add(&counters->bytes, p->length);
		barrier(); /* or clang merges the branches by arithmetic on the pointer */
	} else {
		__sync_fetch_and_add(&counters->wrong_interface, 1);
	}
	return 1;
}

/* Counters are made by an entry's first packet, so a silent entry has none. */
static __noinline int count_first(struct packet *p, __u64 accepted)
{
	struct counters zero = {};

	bpf_map_update_elem(&pimd_counters, &p->ip.flow, &zero, BPF_NOEXIST);
	if (!bpf_map_lookup_elem(&pimd_entries, &p->ip.flow)) /* deleted meanwhile */
		return bpf_map_delete_elem(&pimd_counters, &p->ip.flow);
	return count(p, accepted);
}

static __always_inline void route_packet(struct packet *p, __u32 in)
{
	struct entry *entry = bpf_map_lookup_elem(&pimd_entries, &p->ip.flow);
	if (!entry) {
		report_whole(p, REASON_MISS);
		return;
	}
	bpf_spin_lock(&entry->lock);
	struct route route = entry->route;
	__u32 listed = entry->listed;
	bpf_spin_unlock(&entry->lock);

	if (!count(p, in == route.in))
		count_first(p, in == route.in);
	if (in == route.in) {
		if (route.punt)
			report_whole(p, REASON_PUNTED);
		if (route.out[0])
			replicate(p, &route, listed);
	} else if (in == route.alt_in) {
		report_whole(p, REASON_ALT_IN);
	} else if (allow(&entry->quiet_until, p->now, REPORT_INTERVAL)) {
		report_header(p, REASON_WRONG_INTERFACE);
	}
}

static __always_inline int prepare(struct __sk_buff *skb, struct packet *p)
{
	if (skb->pkt_type == PACKET_LOOPBACK || skb->pkt_type == PACKET_OTHERHOST || !load_header(skb, &p->ip))
		return 0;
	p->skb = skb;
	p->now = bpf_ktime_get_coarse_ns();
	return 1;
}

static __always_inline int receive(struct packet *p, int verdict)
{
	struct __sk_buff *skb = p->skb;
	__u32 in = skb->ifindex;

	__u64 *deadline = cell(CELL_DEADLINE);
	if (!deadline || p->now > *deadline)
		return verdict;
	struct port *port = lookup(&pimd_ports, in);
	if (!port)
		return verdict;

	p->offset = port->ethernet ? ETHERNET_HEADER : 0;
	p->length = sizeof(p->ip) + bpf_ntohs(p->ip.payload_length);
	if (!p->offset && has_outer_headers(p))
		return bpf_redirect(in, BPF_F_INGRESS); /* it comes back without them */
	if (p->offset + p->length > skb->len || is_mld(p))
		return verdict;

	if (p->ip.hop_limit > 1)
		route_packet(p, in);
	else if (p->ip.next_header != HOP_BY_HOP && allow(cell(CELL_HOP_LIMIT_QUIET), p->now, REPORT_INTERVAL))
		report_header(p, REASON_HOP_LIMIT);
	return verdict;
}

SEC("tc")
int pimd_ingress(struct __sk_buff *skb)
{
	struct packet p = {};
	__u32 tag = skb->tc_index;
	int verdict = CONTINUE;

	if (!prepare(skb, &p))
		return CONTINUE;
	if (tag == TAG_DELIVER || tag == TAG_ORIGINATE || tag == TAG_SEEN)
		skb->tc_index = 0;
	if (tag != TAG_DELIVER)
		verdict = receive(&p, tag == TAG_ORIGINATE ? TC_ACT_STOLEN : CONTINUE);
	skb->tc_index = TAG_SEEN;
	return verdict;
}

/* A packet made on this router counts as arriving on the link that it leaves by. */
SEC("tc")
int pimd_egress(struct __sk_buff *skb)
{
	struct ipv6_header ip __attribute__((aligned(8))) = {};

	if (skb->ingress_ifindex || !load_header(skb, &ip) ||
	    !lookup(&pimd_ports, skb->ifindex)) /* a shared block runs us on other links too */
		return CONTINUE;
	if (!ip.hop_limit) /* for the router's own sockets; the kernel sends it on if none listens */
		return TC_ACT_STOLEN;
	if (skb->mark != MARK_SENT)
		clone_to_ingress(skb, skb->ifindex, TAG_ORIGINATE);
	return CONTINUE;
}

/* The filter of a packet socket, which comes after tc. It takes nothing, but
 * reports what got this far without passing pimd_ingress.
 */
SEC("socket")
int pimd_hidden(struct __sk_buff *skb)
{
	struct packet p = {};

	if (skb->tc_index == TAG_SEEN || !prepare(skb, &p) || p.ip.hop_limit <= 1 || !lookup(&pimd_ports, skb->ifindex))
		return 0;
	report_drop(&p, REASON_HIDDEN, sizeof(p.ip), 0, REPORT_INTERVAL);
	return 0;
}

/* Tells the daemon the kernel's time, which a time namespace hides from it. */
SEC("tc")
int pimd_clock(struct __sk_buff *skb)
{
	__u64 now = bpf_ktime_get_ns();

	return bpf_skb_store_bytes(skb, 0, &now, sizeof(now), 0);
}

char licence[] SEC("license") = "Dual MIT/GPL";
