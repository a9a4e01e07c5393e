package labtest

import "slices"

// Seen says how often each sequence number arrived.
type Seen map[uint64]int

// Missing returns the numbers from first up to, not including, end that never arrived.
func (s Seen) Missing(first, end uint64) []uint64 {
	var missing []uint64
	for sequence := first; sequence < end; sequence++ {
		if s[sequence] == 0 {
			missing = append(missing, sequence)
		}
	}
	return missing
}

// Repeated returns the numbers that arrived more than once, in order.
func (s Seen) Repeated() []uint64 {
	var repeated []uint64
	for sequence, times := range s {
		if times > 1 {
			repeated = append(repeated, sequence)
		}
	}
	slices.Sort(repeated)
	return repeated
}
