package main

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/internal/printable"
)

// replyTimeout is a little longer than the server gives itself.
const replyTimeout = controlapi.Timeout + 10*time.Second

// serverFlags say how to reach the control endpoint.
type serverFlags struct{ address, tokenFile, caFile string }

func (s *serverFlags) register(root *cobra.Command) {
	f := root.PersistentFlags()
	f.StringVar(&s.address, "control", cmp.Or(os.Getenv("DNSKEEL_CONTROL"), controlapi.DefaultSocket),
		"the server's control `ADDRESS`: a socket path, HOST:PORT or https://HOST:PORT (or set DNSKEEL_CONTROL)")
	f.StringVar(&s.tokenFile, "token-file", os.Getenv("DNSKEEL_TOKEN_FILE"),
		"read the token for a TCP control address from `FILE` (or set DNSKEEL_TOKEN_FILE)")
	f.StringVar(&s.caFile, "ca-file", os.Getenv("DNSKEEL_CA_FILE"),
		"verify the server's certificate against the CAs in this PEM `FILE` (or set DNSKEEL_CA_FILE)")
}

// client returns an HTTP client for the endpoint and its base URL. The token
// never leaves this machine without TLS.
func (s *serverFlags) client() (*http.Client, string, error) {
	address, useTLS := strings.CutPrefix(s.address, "https://")
	if rest, plain := strings.CutPrefix(address, "http://"); plain || useTLS {
		address = strings.TrimSuffix(rest, "/")
	}
	network := controlapi.Network(address)
	transport := &http.Transport{DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return (&net.Dialer{Timeout: 5 * time.Second}).DialContext(ctx, network, address)
		}}
	transport.ResponseHeaderTimeout, transport.TLSHandshakeTimeout = replyTimeout, replyTimeout
	client := &http.Client{Transport: transport}
	switch {
	case network == "unix":
		return client, "http://dnskeel", nil
	case !useTLS && s.caFile == "" && controlapi.IsLoopback(address):
		return client, "http://" + address, nil
	case s.caFile != "":
		pem, err := os.ReadFile(s.caFile)
		if err != nil {
			return nil, "", err
		}
		roots := x509.NewCertPool()
		if !roots.AppendCertsFromPEM(pem) {
			return nil, "", fmt.Errorf("%s holds no PEM certificate", s.caFile)
		}
		transport.TLSClientConfig = &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}
	}
	return client, "https://" + address, nil
}

// get asks the server for path, which may carry a query.
func get[Reply any](ctx context.Context, a *app, path string) (Reply, error) {
	return call[Reply](ctx, a, http.MethodGet, path, nil)
}

// post sends body to the server as JSON.
func post[Reply, Body any](ctx context.Context, a *app, path string, body Body) (Reply, error) {
	data, err := json.Marshal(body)
	if err != nil {
		return *new(Reply), err
	}
	return call[Reply](ctx, a, http.MethodPost, path, bytes.NewReader(data))
}

// call sends a request and reads its JSON reply.
func call[Reply any](ctx context.Context, a *app, method, path string, body io.Reader) (reply Reply, err error) {
	ctx, cancel := context.WithTimeout(ctx, replyTimeout)
	defer cancel()
	resp, err := a.send(ctx, method, path, body)
	if err != nil {
		return reply, err
	}
	defer resp.Body.Close()
	if err := json.NewDecoder(resp.Body).Decode(&reply); err != nil {
		return reply, exit(exitUnknown, fmt.Errorf("the server's reply is unreadable: %w", err))
	}
	return reply, nil
}

// send returns a reply with status 200, whose body the caller must close. Its errors
// carry their exit status.
func (a *app) send(ctx context.Context, method, path string, body io.Reader) (*http.Response, error) {
	client, base, err := a.server.client()
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, method, base+path, body)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/json")
	if a.server.tokenFile != "" {
		token, err := controlapi.ReadToken(a.server.tokenFile)
		if err != nil {
			return nil, err
		}
		req.Header.Set("Authorization", "Bearer "+token)
	}
	resp, err := client.Do(req)
	if err != nil {
		if wrapper, ok := errors.AsType[*url.Error](err); ok {
			err = wrapper.Err
		}
		return nil, exit(exitUnknown, fmt.Errorf("cannot reach the server: %w\n%s", err, advice(err)))
	}
	if resp.StatusCode != http.StatusOK {
		defer resp.Body.Close()
		return nil, failure(resp)
	}
	if warning, err := strconv.Unquote(resp.Header.Get(controlapi.WarningHeader)); err == nil {
		fmt.Fprintf(a.errOut, "warning: %s\n", printable.Text(warning))
	}
	// Anchors are shared, or else come with a warning of their own.
	if host := resp.Header.Get(controlapi.ReplicaHeader); host != "" && !strings.HasPrefix(path, "/v1/nta") {
		fmt.Fprintln(a.errOut, replicaNote(host, a.args))
	}
	return resp, nil
}

// advice says what to do about a connection that failed.
func advice(err error) string {
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return "Permission is denied: the socket is its owner's alone. Run this as the user that the server runs as."
	case errors.Is(err, fs.ErrNotExist):
		return `There is no such socket. Is the server running with "control" in its Corefile? Run this in the ` +
			"server's directory, or name its address with --control or DNSKEEL_CONTROL."
	case untrusted:
		return "The server's TLS certificate is not trusted. Name its CA with --ca-file, " +
			"and use a host name that it has."
	case notTLS, errors.Is(err, http.ErrSchemeMismatch):
		return "The server does not speak TLS there. Leave out https:// and --ca-file."
	case errors.Is(err, syscall.ECONNREFUSED):
		return `Nothing listens there. Is the server running with "control" in its Corefile? ` +
			"Name its address with --control or DNSKEEL_CONTROL."
	}
	return "Check the address in --control or DNSKEEL_CONTROL, and the server's log."
}

func failure(resp *http.Response) error {
	var body controlapi.Error
	if json.NewDecoder(resp.Body).Decode(&body) != nil || body.Error == "" {
		return exit(exitUnknown,
			fmt.Errorf("the server answered %s; is this a control address, and does it need https://?", resp.Status))
	}
	err := errors.New(body.Error)
	switch {
	case resp.StatusCode == http.StatusUnauthorized:
		return exit(exitNo, fmt.Errorf("%w: give it with --token-file or DNSKEEL_TOKEN_FILE", err))
	case resp.StatusCode == http.StatusBadRequest:
		return exit(exitUsage, err)
	case resp.StatusCode < http.StatusInternalServerError, resp.StatusCode == http.StatusInsufficientStorage:
		return exit(exitNo, err)
	}
	return exit(exitUnknown, err)
}
