//go:build ignore

/* Socket filters for what a classic one cannot do. Like ../bpf/forward.c, they
 * must load on Linux 6.1 without CAP_PERFMON.
 */
#include <linux/bpf.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

/* As in abi.go and filters.go. */
#define MESSAGE_LENGTH 40
#define ECHO_LENGTH 1
#define WRONG_MIF_WHOLE 4
#define OWN_MARK 0x70696d64 /* transmit.Mark */

#define PACKET_LOOPBACK 5
#define AT_GROUP 24
#define SKB_OVERHEAD 1024
#define SHARE_INTERVAL 250000000ull

/* Enough of a packet to tell it from the others that wait. */
struct start {
	__u8 bytes[64];
};

/* The segment sizes of GSO and GRO batches, which the kernel tells no reader. */
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 8192);
	__type(key, struct start);
	__type(value, __u64);
} pimd_batches SEC(".maps");

/* What an interface has put in a routing socket that was nearly full. */
struct share {
	__u64 bytes;
	__u64 until;
};

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 1024);
	__type(key, __u64);
	__type(value, struct share);
} pimd_shares SEC(".maps");

__u64 buffer;  /* the size of the routing socket's */
__u64 waiting; /* in it: an estimate, which the reader corrects */
__u64 shed;    /* upcalls that found no room */

static __always_inline void note_batch(struct __sk_buff *skb, __u32 offset)
{
	struct start start __attribute__((aligned(8))) = {};
	__u64 length = skb->len - offset, size = skb->gso_size;

	barrier_var(length);
	if (length > sizeof(start))
		length = sizeof(start);
	barrier_var(length);
	if (length <= AT_GROUP || bpf_skb_load_bytes(skb, offset, &start, length) || start.bytes[AT_GROUP] != 0xff)
		return;
	if (size)
		bpf_map_update_elem(&pimd_batches, &start, &size, BPF_ANY);
	else if (bpf_map_lookup_elem(&pimd_batches, &start))
		bpf_map_delete_elem(&pimd_batches, &start);
}

/* Once the socket is nearly full, each interface may add only a little, so that the others find room. */
static __always_inline int has_room(struct __sk_buff *skb, __u64 cost)
{
	if (waiting < buffer / 8 * 5)
		return 1;
	__u64 ifindex = skb->ifindex, now = bpf_ktime_get_coarse_ns();
	struct share *share = bpf_map_lookup_elem(&pimd_shares, &ifindex);

	if (!share || now > share->until) {
		struct share fresh = { cost, now + SHARE_INTERVAL };

		bpf_map_update_elem(&pimd_shares, &ifindex, &fresh, BPF_ANY);
		return 1;
	}
	share->bytes += cost;
	return share->bytes < buffer / 64;
}

/* pimd_upcalls does what upcallFilter does, and more. */
SEC("socket")
int pimd_upcalls(struct __sk_buff *skb)
{
	__u64 cost = skb->len + SKB_OVERHEAD;
	__be64 message = 0;

	if (!has_room(skb, cost)) {
		__sync_fetch_and_add(&shed, 1);
		return 0;
	}
	__sync_fetch_and_add(&waiting, cost);
	if (skb->pkt_type == PACKET_LOOPBACK && skb->mark == OWN_MARK)
		return ECHO_LENGTH;
	if (!bpf_skb_load_bytes(skb, 0, &message, sizeof(message)) && bpf_be64_to_cpu(message) >> 48 == WRONG_MIF_WHOLE)
		return skb->pkt_type == PACKET_LOOPBACK ? ECHO_LENGTH : MESSAGE_LENGTH;
	note_batch(skb, MESSAGE_LENGTH);
	return skb->len;
}

/* pimd_arrivals takes nothing, and notes the batches that a tap is about to hear. */
SEC("socket")
int pimd_arrivals(struct __sk_buff *skb)
{
	note_batch(skb, 0);
	return 0;
}

char licence[] SEC("license") = "Dual MIT/GPL";
