package iodef

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"

	"github.com/dnskeel/dnskeel/internal/textfile"
)

const maxAcknowledgement = 1 << 20

// readAcknowledgement returns nil if body says that a Report was taken: it is
// empty, or an Acknowledgement that approves (RFC 6546 section 3, table 1).
func readAcknowledgement(body io.Reader) error {
	data, err := io.ReadAll(io.LimitReader(body, maxAcknowledgement+1))
	switch {
	case err != nil:
		return fmt.Errorf("the server's answer was cut short: %w", err)
	case len(data) > maxAcknowledgement:
		return fmt.Errorf("the server's answer is over the limit of %d bytes", maxAcknowledgement)
	case len(bytes.TrimSpace(data)) == 0:
		return nil
	}
	if text, err := textfile.Decode(data); err == nil {
		data = text
	}
	var rid struct {
		XMLName xml.Name `xml:"RID"`
		Policy  *struct {
			Type string `xml:"MsgType,attr"`
		} `xml:"RIDPolicy"`
		Statuses []struct {
			Authorization string `xml:"AuthorizationStatus,attr"`
			Justification string `xml:"Justification,attr"`
		} `xml:"RequestStatus"`
	}
	dec := xml.NewDecoder(bytes.NewReader(data))
	// UTF-16 is decoded by now, and the words that count are ASCII.
	dec.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	// A RequestStatus may stand without a RIDPolicy (RFC 6545 section 5).
	if dec.Decode(&rid) != nil || rid.Policy != nil && rid.Policy.Type != "Acknowledgement" || len(rid.Statuses) == 0 {
		return errors.New("the server's answer is no RID acknowledgement, so it may be no RID receiver")
	}
	for _, status := range rid.Statuses {
		switch {
		case status.Authorization == "Approved":
		case status.Justification == "":
			return fmt.Errorf("the receiver's status is %.40q", status.Authorization)
		default:
			return fmt.Errorf("the receiver's status is %.40q, for the reason %.40q",
				status.Authorization, status.Justification)
		}
	}
	return nil
}
