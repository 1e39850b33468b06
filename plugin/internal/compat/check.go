package compat

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
	clog "github.com/coredns/coredns/plugin/pkg/log"
)

// checks is in the storage of an instance that is only being checked.
type checks struct {
	run       []func() error
	listeners []listener
}

// IsCheck reports whether c's Corefile is only being checked. Its setup must then
// bind, lock and write nothing. No OnStartup callback will run.
func IsCheck(c *caddy.Controller) bool { return c.Get((*checks)(nil)) != nil }

// OnCheck runs f if the Corefile is being checked, once its servers are made.
func OnCheck(c *caddy.Controller, f func() error) {
	if all, ok := c.Get((*checks)(nil)).(*checks); ok {
		all.run = append(all.run, f)
	}
}

// Check sets a Corefile up and makes its servers, but starts nothing. caddy's own way
// to validate would skip the servers, and so miss a zone that is declared twice. It turns the log off.
func Check(input caddy.Input) error {
	if err := refuseEmpty(input); err != nil {
		return err
	}
	all := new(checks)
	instance := &caddy.Instance{Storage: map[any]any{(*checks)(nil): all}}
	private := fieldsOf(instance)
	*field[string](private, "serverType") = input.ServerType()
	load := field[caddy.Context](private, "context")
	if private.err != nil {
		return private.err
	}
	var said strings.Builder
	clog.SetOutput(&said)
	err := caddy.ValidateAndExecuteDirectives(input, instance, false)
	clog.SetOutput(io.Discard)
	// Stock plugins only warn of a missing file, in case it comes later.
	if m := missingFile.FindStringSubmatch(said.String()); err == nil && m != nil {
		err = errors.New(m[1])
	}
	var servers []caddy.Server
	if err == nil {
		servers, err = (*load).MakeServers()
	}
	if err != nil {
		return withLine(input, err)
	}
	stock, err := stockListeners(input)
	err = errors.Join(err, checkListeners(slices.Concat(dnsListeners(input, servers), stock, all.listeners)))
	for _, check := range all.run {
		err = errors.Join(err, check())
	}
	return err
}

func blocksOf(input caddy.Input) ([]caddyfile.ServerBlock, error) {
	return caddyfile.Parse(input.Path(), bytes.NewReader(input.Body()), nil)
}

// refuseEmpty catches a Corefile that CoreDNS would take to mean whoami on port 53.
func refuseEmpty(input caddy.Input) error {
	if blocks, err := blocksOf(input); err == nil && len(blocks) == 0 {
		return fmt.Errorf("%s:1: there is no server block", input.Path())
	}
	return nil
}

var (
	hasLine     = regexp.MustCompile(`\S:\d+( - |: )`)
	missingFile = regexp.MustCompile(`(plugin/\w+: .*(no such file or directory|File does not exist).*)`)
	pluginName  = regexp.MustCompile(`^plugin/(\w+): `)
	invalidPort = regexp.MustCompile(`^address (\d+): invalid port`)
	declaredAs  = regexp.MustCompile(`^cannot serve \w+://(\S+):(\d+)`)
)

// withLine adds file and line to the errors of CoreDNS that lack them.
func withLine(input caddy.Input, err error) error {
	text := err.Error()
	blocks, parseErr := blocksOf(input)
	if parseErr != nil || strings.Contains(text, input.Path()) && hasLine.MatchString(text) {
		return err
	}
	var places, likely []string
	if m := pluginName.FindStringSubmatch(text); m != nil {
		for _, block := range blocks {
			for _, token := range block.Tokens[m[1]] {
				place := fmt.Sprintf("%s:%d", cmp.Or(token.File, input.Path()), token.Line)
				if token.Text == m[1] {
					places = append(places, place)
				} else if len(token.Text) > 2 && strings.Contains(text, token.Text) {
					likely = append(likely, place)
				}
			}
		}
	} else if m := invalidPort.FindStringSubmatch(text); m != nil {
		places = []string{placeOfKey(input, "", m[1])}
	} else if m := declaredAs.FindStringSubmatch(text); m != nil {
		key := regexp.MustCompile(`(?i)(^|[\s/])` + regexp.QuoteMeta(strings.TrimSuffix(m[1], ".")) + `\.?(:` + m[2] +
			`)?\s.*{`)
		for i, line := range strings.Split(string(input.Body()), "\n") {
			if key.MatchString(line) && !unicode.IsSpace(rune(line[0])) {
				places = append(places, fmt.Sprintf("%s:%d", input.Path(), i+1))
			}
		}
	}
	if likely != nil {
		places = slices.Compact(likely)
	}
	return fmt.Errorf("%s: %w", cmp.Or(strings.Join(places, " or "), input.Path()), err)
}
