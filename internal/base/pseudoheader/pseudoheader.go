// Package pseudoheader finds the addresses that the checksum of a gopacket layer covers.
package pseudoheader

import (
	"errors"
	"net/netip"

	"github.com/google/gopacket"
)

// LayerTypeIPv6 is layers.LayerTypeIPv6, without the tables of that package.
const LayerTypeIPv6 gopacket.LayerType = 21

// Network is the IPv6 layer that encloses another.
type Network struct{ layer gopacket.NetworkLayer }

// Set notes the layer, whose addresses may still change.
func (n *Network) Set(l gopacket.NetworkLayer) error {
	if l == nil || l.LayerType() != LayerTypeIPv6 {
		return errors.New("the network layer for the checksum is not IPv6")
	}
	n.layer = l
	return nil
}

// Addresses returns the source and destination, or :: if no checksum is to be computed.
func (n Network) Addresses(options gopacket.SerializeOptions) (src, dst netip.Addr, err error) {
	if !options.ComputeChecksums {
		return netip.IPv6Unspecified(), netip.IPv6Unspecified(), nil
	}
	if n.layer == nil {
		return src, dst, errors.New("the checksum needs the IPv6 layer: call SetNetworkLayerForChecksum")
	}
	from, to := n.layer.NetworkFlow().Endpoints()
	src, _ = netip.AddrFromSlice(from.Raw())
	dst, _ = netip.AddrFromSlice(to.Raw())
	if !src.Is6() || !dst.Is6() {
		return src, dst, errors.New("the checksum needs the IPv6 layer's source and destination")
	}
	return src, dst, nil
}
