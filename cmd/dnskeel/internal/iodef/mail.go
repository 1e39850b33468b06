package iodef

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/smtp"
	"slices"
	"strings"
	"time"

	"github.com/dnskeel/dnskeel/internal/controlapi"
)

// mail takes an address that caa.ParseIODEF has passed, and so is fit for a header.
func (s Sender) mail(ctx context.Context, r Report, to string) error {
	if s.Relay == "" {
		return errors.New("mail needs a relay (see --smtp-relay)")
	}
	if !s.AllowPrivate && localMail(to) {
		return fmt.Errorf("%s %w", to, errPrivate)
	}
	message, err := r.message(to)
	if err != nil {
		return err
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", s.Relay)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if err := s.submit(conn, r.From, to, message); err != nil {
		return fmt.Errorf("the relay: %w", errors.Join(ctx.Err(), err))
	}
	return nil
}

// localMail reports whether a relay would deliver to its own machine or site.
func localMail(to string) bool {
	tld := strings.ToLower(to[strings.LastIndexByte(to, '.')+1:])
	return strings.Trim(tld, "0123456789") == "" ||
		slices.Contains([]string{"localhost", "localdomain", "local", "internal", "arpa"}, tld)
}

func (s Sender) submit(conn net.Conn, from, to string, message []byte) error {
	host, _, _ := net.SplitHostPort(s.Relay)
	c, err := smtp.NewClient(conn, host)
	if err != nil {
		return err
	}
	// A relay on this machine rarely has a certificate for its loopback name.
	if offered, _ := c.Extension("STARTTLS"); offered && !controlapi.IsLoopback(s.Relay) {
		if err := c.StartTLS(&tls.Config{ServerName: host, MinVersion: tls.VersionTLS12}); err != nil {
			return err
		}
	}
	if err := c.Mail(from); err != nil {
		return err
	}
	if err := c.Rcpt(to); err != nil {
		return err
	}
	w, err := c.Data()
	if err != nil {
		return err
	}
	if _, err := w.Write(message); err != nil {
		return err
	}
	if err := w.Close(); err != nil {
		return err
	}
	_ = c.Quit() // The relay has taken it.
	return nil
}

// message returns a short text with the document attached. Names in it are in
// presentation format, and so printable ASCII.
func (r Report) message(to string) ([]byte, error) {
	document, err := r.Document()
	if err != nil {
		return nil, err
	}
	var b bytes.Buffer
	boundary := rand.Text()
	fmt.Fprintf(&b, `From: %[1]s
To: %[2]s
Subject: CAA: certificate request denied by %.255[3]s
Date: %[4]s
Message-ID: <%[5]s@%[6]s>
Auto-Submitted: auto-generated
MIME-Version: 1.0
Content-Type: multipart/mixed; boundary=%[5]s

--%[5]s
Content-Type: text/plain; charset=us-ascii

A certificate was requested from %[6]s, and the CAA records at
%.255[3]s do not permit it. The attached IODEF document has the details.

--%[5]s
Content-Type: application/xml
Content-Disposition: attachment; filename="iodef.xml"
Content-Transfer-Encoding: base64

`, r.From, to, r.Incidents[0].Owner, r.Time.Format(time.RFC1123Z), boundary, r.Issuer)
	for line := range slices.Chunk(document, 57) {
		b.WriteString(base64.StdEncoding.EncodeToString(line) + "\n")
	}
	b.WriteString("--" + boundary + "--\n")
	return b.Bytes(), nil
}
