// Package transport is a client for CoreDNS's one-message transports. It is apart from
// the harness, so that only the tests that need QUIC and gRPC link them.
package transport

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"io"
	"net/http"
	"testing"

	"github.com/coredns/coredns/pb"
	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/dnskeel/dnskeel/test/harness"
)

// Trusting returns a client's settings for a server with harness.Certificate in dir.
func Trusting(t *testing.T, dir string) *tls.Config {
	t.Helper()
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AppendCertsFromPEM([]byte(harness.ReadFile(t, dir+"/cert.pem")))
	return config
}

// RoundTrip sends a packed query by quic, grpc, https or https3. It returns the reply's
// bytes, since only those can be verified.
func RoundTrip(t *testing.T, scheme, addr string, config *tls.Config, query []byte) []byte {
	t.Helper()
	switch scheme {
	case "quic":
		config.NextProtos = []string{"doq"}
		conn, err := quic.DialAddr(t.Context(), addr, config, nil)
		harness.Must(t, err)
		defer func() { _ = conn.CloseWithError(0, "") }()
		stream, err := conn.OpenStream()
		harness.Must(t, err)
		_, err = stream.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(query))), query...))
		harness.Must(t, err)
		harness.Must(t, stream.Close())
		reply, err := io.ReadAll(stream)
		harness.Must(t, err)
		return reply[2:]
	case "grpc":
		conn, err := grpc.NewClient(addr, grpc.WithTransportCredentials(credentials.NewTLS(config)))
		harness.Must(t, err)
		defer conn.Close()
		packet, err := pb.NewDnsServiceClient(conn).Query(t.Context(), &pb.DnsPacket{Msg: query})
		harness.Must(t, err)
		return packet.GetMsg()
	}
	client := http.Client{Transport: &http.Transport{TLSClientConfig: config}, Timeout: harness.Patience}
	if scheme == "https3" {
		client.Transport = &http3.Transport{TLSClientConfig: config}
	}
	defer client.CloseIdleConnections()
	response, err := client.Post("https://"+addr+"/dns-query", "application/dns-message", bytes.NewReader(query))
	harness.Must(t, err)
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	harness.Must(t, err)
	return reply
}
