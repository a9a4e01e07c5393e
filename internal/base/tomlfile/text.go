package tomlfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// MaxSize is the size in bytes of the largest file that is read.
const MaxSize = 4 << 20

// Read returns a file's bytes for Decode. Of an oversized file it reads only
// as much as Decode needs to refuse it.
func Read(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, MaxSize+1))
}

// normalize returns a file as UTF-8 with Unix line ends. Bytes of an unknown
// code page become U+FFFD, which passes in a comment and is refused in a value.
func normalize(data []byte) ([]byte, error) {
	if len(data) > MaxSize {
		return nil, fmt.Errorf("the file is larger than the limit of %d MiB", MaxSize>>20)
	}
	text, err := detect(data).NewDecoder().Bytes(data)
	if err != nil {
		return nil, err
	}
	text = bytes.TrimRight(text, "\x1a") // the end-of-file mark of DOS
	if bytes.ContainsRune(text, 0) {
		return nil, errors.New("the file holds NUL bytes, so it is damaged or not text; save it as UTF-8")
	}
	// Each of several joined files may bring its byte-order mark.
	text = bytes.TrimLeft(text, "\ufeff")
	for _, lineEnd := range []string{"\r\r\n", "\r\n", "\r", "\n\ufeff"} {
		text = bytes.ReplaceAll(text, []byte(lineEnd), []byte("\n"))
	}
	return text, nil
}

// detect goes by the byte-order mark, or else by the zero bytes of the first
// character, which in TOML is ASCII.
func detect(data []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	zero := func(i int) bool { return i < len(data) && data[i] == 0 }
	switch {
	case starts("\xff\xfe\x00\x00"), zero(1) && zero(2) && zero(3):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case zero(0) && zero(1):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xff\xfe"), zero(1):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case starts("\xfe\xff"), zero(0):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return unicode.UTF8
}
