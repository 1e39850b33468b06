package kube

import (
	"net/http"
	"testing"
	"time"
)

func TestTheServersClockCounts(t *testing.T) {
	theirs, clock := time.Now().Add(-2*time.Hour), &serverClock{local: time.Now}
	resp, _ := clock.readFrom(roundTripper(func(*http.Request) (*http.Response, error) {
		return &http.Response{
			Header: http.Header{"Date": {theirs.UTC().Format(http.TimeFormat)}}, Body: http.NoBody,
		}, nil
	})).RoundTrip(nil)
	defer resp.Body.Close()
	if clock.now().Sub(theirs).Abs() > time.Minute {
		t.Errorf("got %v, want %v", clock.now(), theirs)
	}
}
