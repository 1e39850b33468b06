package duration

import (
	"testing"
	"time"
)

func TestParse(t *testing.T) {
	for in, want := range map[string]time.Duration{
		"0": 0, "90s": 90 * time.Second, "1h30m": 90 * time.Minute, "1w2d": 9 * Day, "1.5d": 36 * time.Hour,
		"250ms": 250 * time.Millisecond,
	} {
		got, err := Parse(in)
		if err != nil || got != want {
			t.Errorf("Parse(%q) = %v, %v", in, got, err)
		}
		if back, _ := Parse(String(got)); back != want {
			t.Errorf("%q came back as %v", in, back)
		}
	}
	for _, in := range []string{"", "5", "-1h", "1y", "1h ", "99999999w", "15000w15000w"} {
		if _, err := Parse(in); err == nil {
			t.Errorf("Parse(%q) succeeded", in)
		}
	}
}

func TestShort(t *testing.T) {
	for in, want := range map[time.Duration]string{
		-1: "0s", 3661 * time.Second: "1h1m", 3601 * time.Second: "1h", Week: "1w",
	} {
		if got := Short(in); got != want {
			t.Errorf("Short(%v) = %q, want %q", in, got, want)
		}
	}
}
