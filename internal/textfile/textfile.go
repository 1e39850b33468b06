// Package textfile reads text as people and their editors really save it.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf16"
	"unicode/utf8"
)

// ErrTooLarge is wrapped by Read's error for a file over its limit.
var ErrTooLarge = errors.New("the file is too large")

// Read returns the decoded text of a file of at most limit bytes. Its errors
// name the file.
func Read(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	var buf bytes.Buffer
	if info.Size() <= limit {
		// A pipe has no size, and a file may grow.
		buf.Grow(int(info.Size()) + bytes.MinRead)
		if _, err := buf.ReadFrom(io.LimitReader(f, max(limit, limit+1))); err != nil {
			return nil, err
		}
	}
	if max(info.Size(), int64(buf.Len())) > limit {
		return nil, fmt.Errorf("%s: %w: the limit is %d bytes", path, ErrTooLarge, limit)
	}
	text, err := Decode(buf.Bytes())
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// Decode drops byte-order marks, turns UTF-16 (marked or not) into UTF-8, and
// CRLF and CR into LF. Other bytes stay as they are, since a legacy code page
// cannot be told from the text. The result may share memory with data.
func Decode(data []byte) ([]byte, error) {
	if bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")) || bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff")) {
		return nil, errors.New("the text is UTF-32: save it as UTF-8")
	}
	if order := utf16Order(data); order != nil {
		var err error
		if data, err = fromUTF16(data, order); err != nil {
			return nil, err
		}
	}
	const mark = "\ufeff"
	for bytes.HasPrefix(data, []byte(mark)) {
		data = data[len(mark):]
	}
	// CR CR LF is CRLF converted twice. A mark inside comes from joined files.
	for _, ending := range []string{"\r\r\n", "\r\n", "\r", "\n" + mark} {
		if bytes.Contains(data, []byte(ending)) {
			data = bytes.ReplaceAll(data, []byte(ending), []byte("\n"))
		}
	}
	return data, nil
}

// utf16Order returns nil unless data is UTF-16. Without a mark it relies on our
// formats being mostly ASCII, which leaves every other byte zero.
func utf16Order(data []byte) binary.ByteOrder {
	var zeros [2]int
	head := data[:min(len(data), 4096)]
	for i, c := range head {
		if c == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case bytes.HasPrefix(data, []byte("\xff\xfe")):
		return binary.LittleEndian
	case bytes.HasPrefix(data, []byte("\xfe\xff")):
		return binary.BigEndian
	case zeros[1] > len(head)/8 && zeros[1] > 8*zeros[0]:
		return binary.LittleEndian
	case zeros[0] > len(head)/8 && zeros[0] > 8*zeros[1]:
		return binary.BigEndian
	}
	return nil
}

func fromUTF16(data []byte, order binary.ByteOrder) ([]byte, error) {
	out := make([]byte, 0, len(data)/2)
	for ; len(data) >= 2; data = data[2:] {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) {
			if len(data) < 4 {
				break
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(data[2:]))); r == utf8.RuneError {
				break
			}
			data = data[2:]
		}
		out = utf8.AppendRune(out, r)
	}
	if len(data) > 0 {
		return nil, fmt.Errorf("line %d: the UTF-16 text is damaged or cut short: save it again as UTF-8",
			1+bytes.Count(out, []byte("\n")))
	}
	return out, nil
}
