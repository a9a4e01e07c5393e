package sixpe_test

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"pimd/test/labtest"
)

func sendBGP(t *testing.T, conn net.Conn, message *bgp.BGPMessage) {
	t.Helper()
	data, err := message.Serialize()
	must(t, err)
	_, err = conn.Write(data)
	must(t, err)
}

// skipBGP reads one message.
func skipBGP(conn net.Conn) error {
	var header bgp.BGPHeader
	data := make([]byte, bgp.BGP_HEADER_LENGTH)
	if _, err := io.ReadFull(conn, data); err != nil {
		return err
	}
	if err := header.DecodeFromBytes(data); err != nil {
		return err
	}
	_, err := io.CopyN(io.Discard, conn, int64(header.Len)-bgp.BGP_HEADER_LENGTH)
	return err
}

// The test is pe2. Both dial at once, and each keeps the connection that it made (RFC 4271 section 6.8).
// While pe2's stays open, a real peer would refuse every other.
func TestTheConnectionThatLostACollisionIsClosed(t *testing.T) {
	s := newNetwork(t).star()
	s.staticLSPs(t)
	var listener net.Listener
	must(t, s.pe2.Do(func() (err error) {
		listener, err = new(net.ListenConfig).Listen(t.Context(), "tcp4", s.pe2.id+":179")
		return err
	}))
	defer listener.Close()
	s.pe1.start(t, s.pe1.config(peer(s.pe2.id)))
	var dialled net.Conn
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(s.pe2.id)}}
	eventually(t, "pe1 to send its OPEN", func() bool {
		return s.pe2.Do(func() (err error) {
			dialled, err = dialer.DialContext(t.Context(), "tcp4", s.pe1.id+":179")
			return err
		}) == nil && skipBGP(dialled) == nil
	})
	defer dialled.Close()
	accepted, err := listener.Accept()
	must(t, err)
	defer accepted.Close()

	open, err := bgp.NewBGPOpenMessage(65000, 90, netip.MustParseAddr(s.pe2.id), nil)
	must(t, err)
	sendBGP(t, accepted, open)
	must(t, skipBGP(accepted), skipBGP(accepted)) // OPEN and KEEPALIVE
	sendBGP(t, dialled, open)
	sendBGP(t, accepted, bgp.NewBGPNotificationMessage(bgp.BGP_ERROR_CEASE, bgp.BGP_ERROR_SUB_CONNECTION_COLLISION_RESOLUTION, nil))
	must(t, dialled.SetReadDeadline(time.Now().Add(labtest.Patience)))
	if err := skipBGP(dialled); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("the connection is still open: %v", err)
	}
}
