package frr

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"pimd/test/labtest"
)

// Vtysh gives commands to one daemon, as `vtysh -d DAEMON -c COMMAND...` does, and
// returns their output. To change the config, begin with "configure terminal" and finish with "end".
//
// It uses the daemon's socket itself, since vtysh takes seconds to start in the guest.
func (r *Router) Vtysh(daemon string, commands ...string) (string, error) {
	conn, err := r.dial(daemon)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	if err := conn.SetDeadline(time.Now().Add(labtest.Patience)); err != nil {
		return "", err
	}
	var output strings.Builder
	replies := bufio.NewReader(conn)
	for _, command := range append([]string{"enable"}, commands...) {
		text, err := exchange(conn, replies, command)
		// mgmtd locks the config while it reads its files or hands it to a daemon that has
		// just connected. It then refuses a change, where it ought to wait.
		for err != nil && strings.Contains(text, "could not lock") {
			time.Sleep(50 * time.Millisecond)
			text, err = exchange(conn, replies, command)
		}
		output.WriteString(text)
		if err != nil {
			return output.String(), fmt.Errorf("%s on %s: %q: %w", daemon, r.node.Name, command, err)
		}
	}
	return output.String(), nil
}

func (r *Router) dial(daemon string) (net.Conn, error) {
	return net.Dial("unix", r.path("run/frr/"+daemon+".vty"))
}

// exchange sends a command, which ends in a zero byte. The reply ends in three, and a status.
func exchange(w io.Writer, replies *bufio.Reader, command string) (string, error) {
	if _, err := io.WriteString(w, command+"\x00"); err != nil {
		return "", err
	}
	text, err := replies.ReadString(0)
	if err != nil {
		return text, err
	}
	text = strings.TrimSuffix(text, "\x00")
	var rest [3]byte
	if _, err := io.ReadFull(replies, rest[:]); err != nil {
		return text, err
	}
	if status := rest[2]; status != 0 {
		return text, fmt.Errorf("status %d: %s", status, text)
	}
	return text, nil
}
