// Package decode prints the IPv6 PIM and MLD messages of a capture file.
package decode

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"

	"pimd/rpmap"
)

// Options adjust File. The zero value prints text.
type Options struct {
	JSON bool // one array of Message instead of a line each
	FFF0 bool // fff0::/12 embeds an RP too (RFC 7371)
	// Empty, if set, is told in a sentence what a sound capture without a message holds instead.
	Empty func(reason string)
}

// File writes the messages of the pcap or pcapng file in r, which may be
// gzipped or still growing. If the file is damaged, what precedes the damage is
// written, as a complete array for JSON, and the error says where it is.
func File(w io.Writer, r io.Reader, options Options) error {
	out := &printer{w: bufio.NewWriter(w), json: options.JSON}
	frames, err := openCapture(flushingReader{r, out.w})
	if err != nil {
		return err
	}
	d := decoder{out: out, rps: rpmap.New(rpmap.Options{FFF0: options.FFF0})}
	err = d.run(frames)
	if err = cmp.Or(out.close(), err); err == nil && out.count == 0 && options.Empty != nil {
		options.Empty(d.census.String())
	}
	return err
}

// flushingReader shows what has been decoded before it waits for more.
type flushingReader struct {
	r io.Reader
	w *bufio.Writer
}

func (f flushingReader) Read(b []byte) (int, error) {
	if err := f.w.Flush(); err != nil {
		return 0, err
	}
	return f.r.Read(b)
}

type decoder struct {
	out       *printer
	rps       *rpmap.Map
	fragments reassembler
	census    census
}

func (d *decoder) run(frames capture) error {
	defer d.fragments.abandonAll(d.print)
	var skipped error
	for number := 1; ; number++ {
		f, err := frames.next()
		switch {
		case errors.Is(err, io.EOF):
			return skipped
		case errors.Is(err, io.ErrUnexpectedEOF):
			return fmt.Errorf("%w at frame %d", ErrTruncated, number)
		case err != nil:
			return fmt.Errorf("frame %d: %w", number, err)
		}
		f.number = number
		skipped = cmp.Or(skipped, d.frame(f))
	}
}

func (d *decoder) frame(f frame) error {
	raw, err := f.ip()
	if err != nil {
		return err
	}
	d.census.add(raw)
	p, ok := parseIPv6(f, raw)
	switch {
	case !ok:
	case p.fragment != nil:
		d.fragments.add(p, d.print)
	default:
		d.print(p)
	}
	return nil
}

func (d *decoder) print(p packet) {
	if m, ok := describe(p); ok {
		m.findRPs(d.rps)
		d.out.print(m)
	}
}
