package sys

import (
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"time"

	"golang.org/x/sys/unix"

	"pimd/mroute"
)

// A predecessor that was just killed may need a moment to let go.
const (
	claimPatience = 500 * time.Millisecond
	claimRetry    = 20 * time.Millisecond
)

// Claim is the sole use of something in a network namespace, and ends with the
// process. It is an abstract socket. As anyone may bind those, it counts only if
// its user has a raw socket too, and goes by a longer name while its own is taken.
type Claim struct {
	name  string
	fd    int
	plain bool // fd has the name itself, which is all that older releases look for
}

// Claims are what a plane holds.
type Claims []*Claim

// ClaimInstance makes the caller the one daemon of a VRF, or of none, in this
// network namespace, and the one user of the named plane there.
func ClaimInstance(undo *Undo, plane, vrf string) (Claims, error) {
	return claimAll(undo, vrf, "daemon", plane)
}

// ClaimPlane makes the caller the one user of a plane.
func ClaimPlane(undo *Undo, plane, vrf string) (Claims, error) { return claimAll(undo, vrf, plane) }

func claimAll(undo *Undo, vrf string, things ...string) (claims Claims, err error) {
	if _, err := Socket(undo, unix.AF_INET6, unix.SOCK_RAW, unix.IPPROTO_RAW); err != nil {
		return nil, fmt.Errorf("claiming the namespace: %w", err)
	}
	for _, thing := range things {
		c := &Claim{name: "@pimd/" + thing + "/" + vrf}
		err := c.try()
		// Two that start at once both give way, so they try again at different times.
		for deadline := time.Now().Add(claimPatience); errors.Is(err, mroute.ErrInUse) && time.Now().Before(deadline); err = c.try() {
			time.Sleep(mathrand.N(claimRetry))
		}
		if err != nil {
			return nil, err
		}
		undo.Add(func() error { return unix.Close(c.fd) })
		claims = append(claims, c)
	}
	return claims, nil
}

// try binds before it looks for a rival, so that of two, one at least sees the other.
func (c *Claim) try() (err error) {
	own := c.name
	c.fd, err = bindAbstract(own)
	if c.plain = err == nil; errors.Is(err, unix.EADDRINUSE) {
		own += "/" + rand.Text() // no VRF's name has a slash
		c.fd, err = bindAbstract(own)
	}
	if err != nil {
		return fmt.Errorf("claiming %s: %w", c.name, err)
	}
	rival, err := findRival(c.name, own)
	switch {
	case rival != "":
		err = fmt.Errorf("%w (`ss -xap` shows who holds %s)", mroute.ErrInUse, rival)
	case err != nil && !c.plain:
		err = fmt.Errorf("%w, or someone else holds %s (telling which needs CONFIG_UNIX_DIAG: %w)", mroute.ErrInUse, c.name, err)
	default:
		return nil
	}
	return errors.Join(err, unix.Close(c.fd))
}

// Renew takes the plain names that have come free.
func (claims Claims) Renew() {
	for _, c := range claims {
		if c.plain {
			continue
		}
		if fd, err := bindAbstract(c.name); err == nil {
			unix.Close(c.fd)
			c.fd, c.plain = fd, true
		}
	}
}

func bindAbstract(name string) (int, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	if err := unix.Bind(fd, &unix.SockaddrUnix{Name: name}); err != nil {
		unix.Close(fd)
		return -1, err
	}
	return fd, nil
}
