package checksum

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

// byWords follows RFC 8200 section 8.1 to the letter.
func byWords(src, dst netip.Addr, protocol uint8, msg []byte) uint16 {
	b := binary.BigEndian.AppendUint32(slices.Concat(src.AsSlice(), dst.AsSlice()), uint32(len(msg)))
	b = slices.Concat(b, []byte{0, 0, 0, protocol}, msg, make([]byte, len(msg)%2))
	var sum uint32
	for word := range slices.Chunk(b, 2) {
		sum += uint32(binary.BigEndian.Uint16(word))
		sum = sum&0xffff + sum>>16
	}
	return ^uint16(sum)
}

func TestAgreesWithAWordByWordSum(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	for _, length := range []int{1500, 65535, 70001, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 15, 16, 17, 31} {
		noise := make([]byte, 32+length)
		_, _ = random.Read(noise)
		for _, b := range [][]byte{noise, make([]byte, len(noise)), bytes.Repeat([]byte{0xff}, len(noise))} {
			src, dst, msg := netip.AddrFrom16([16]byte(b)), netip.AddrFrom16([16]byte(b[16:])), b[32:]
			if got, want := Pseudo(src, dst, 103, msg), byWords(src, dst, 103, msg); got != want {
				t.Errorf("%d bytes from %v: got %#04x, want %#04x", length, src, got, want)
			}
		}
	}
}

func TestZeroOverAValidMessage(t *testing.T) {
	src, dst, msg := netip.MustParseAddr("fe80::1"), netip.MustParseAddr("ff02::d"), []byte{0x20, 0, 0, 0, 1, 2, 3}
	binary.BigEndian.PutUint16(msg[2:], Pseudo(src, dst, 103, msg))
	if got := Pseudo(src, dst, 103, msg); got != 0 {
		t.Errorf("got %#04x", got)
	}
}

func BenchmarkPseudo(b *testing.B) {
	addr, msg := netip.IPv6Loopback(), make([]byte, 1460)
	b.SetBytes(int64(len(msg)))
	for b.Loop() {
		Pseudo(addr, addr, 103, msg)
	}
}
