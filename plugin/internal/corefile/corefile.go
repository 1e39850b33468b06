// Package corefile reads our directives, so that every mistake in a Corefile is
// reported alike: file, line, the word at fault and what was expected.
package corefile

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/duration"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/lifecycle"
)

// Line is a directive's first line, or one option in its block.
type Line struct {
	Name string
	Args []string

	where string
	root  string
}

// Directive is one use of a plugin in a server block.
type Directive struct {
	Line
	Options []Line
}

// Read returns every use of the plugin that c is setting up.
func Read(c *caddy.Controller) ([]Directive, error) {
	root := dnsserver.GetConfig(c).Root
	line := func() Line {
		l := Line{Name: c.Val(), where: fmt.Sprintf("%s:%d", c.File(), c.Line()), root: root}
		for c.NextArg() {
			l.Args = append(l.Args, c.Val())
		}
		return l
	}
	var all []Directive
	for c.Next() {
		d := Directive{Line: line()}
		open := slices.Index(d.Args, "{")
		if open < 0 {
			all = append(all, d)
			continue
		}
		// An option may share a line with either brace.
		next := d.Line
		next.Name, next.Args, d.Args = "", d.Args[open+1:], d.Args[:open]
		for {
			words := next.Args
			if next.Name != "" {
				words = append([]string{next.Name}, words...)
			}
			closed := len(words) > 0 && words[len(words)-1] == "}"
			if closed {
				words = words[:len(words)-1]
			}
			if len(words) > 0 {
				next.Name, next.Args = words[0], words[1:]
				if i := slices.IndexFunc(words, func(w string) bool { return w == "{" || w == "}" }); i >= 0 {
					return nil, next.Expected(words[i], "the end of the line")
				}
				d.Options = append(d.Options, next)
			}
			if closed {
				break
			}
			if !c.Next() {
				return nil, d.Errorf(`expected "}" to close the block`)
			}
			next = line()
		}
		all = append(all, d)
	}
	return all, nil
}

// ReadOne is Read for a plugin that a server block may use once.
func ReadOne(c *caddy.Controller) (Directive, error) {
	all, err := Read(c)
	if err != nil {
		return Directive{}, err
	}
	if len(all) > 1 {
		return Directive{}, all[1].Errorf("expected once in a server block, and it is also at %s", all[0].where)
	}
	return all[0], nil
}

// Option says how to read one option.
type Option struct {
	// Usage is what follows the name, such as "FILE [reload DURATION]".
	Usage string
	// Min and Max bound the number of arguments; Max may be Many.
	Min, Max int
	// Repeat allows the option more than once.
	Repeat bool
	// Set takes the line. Its error comes from one of the Line's methods.
	Set func(Line) error
}

// Many is the Max of an option that takes any number of arguments.
const Many = 1 << 30

// Apply runs each option of the block, in order.
func (d Directive) Apply(options map[string]Option) error {
	seen := map[string]string{}
	for _, l := range d.Options {
		o, ok := options[l.Name]
		if !ok {
			l.Name, l.Args = d.Name, []string{l.Name}
			return l.Expected(l.Args[0], "one of "+strings.Join(slices.Sorted(maps.Keys(options)), ", "))
		}
		usage := strings.TrimSpace(l.Name + " " + o.Usage)
		switch first, repeated := seen[l.Name]; {
		case repeated && !o.Repeat:
			return l.Errorf("expected once, and it is also at %s", first)
		case len(l.Args) < o.Min:
			return l.Errorf("too few arguments, expected %q", usage)
		case len(l.Args) > o.Max:
			return l.Errorf("too many arguments at %q, expected %q", l.Args[o.Max], usage)
		}
		seen[l.Name] = l.where
		if err := o.Set(l); err != nil {
			return err
		}
	}
	return nil
}

// Where returns "file:line".
func (l Line) Where() string { return l.where }

// Errorf returns an error that starts with the file, the line and its first word.
func (l Line) Errorf(format string, args ...any) error {
	return fmt.Errorf("%s: %s: %w", l.where, l.Name, fmt.Errorf(format, args...))
}

// Expected returns the error for a word that is not what the line needs.
func (l Line) Expected(word, what string) error {
	return l.Errorf("got %q, expected %s", word, what)
}

// Duration reads argument i as a duration of at least least.
func (l Line) Duration(i int, least time.Duration) (time.Duration, error) {
	d, err := duration.Parse(l.Args[i])
	if err != nil {
		return 0, l.Expected(l.Args[i], "a duration such as 90s, 1h30m, 2d or 1w")
	}
	if d < least {
		return 0, l.Expected(l.Args[i], "a duration of at least "+duration.String(least))
	}
	return d, nil
}

// Time reads argument i as an RFC 3339 time.
func (l Line) Time(i int) (time.Time, error) {
	t, err := time.Parse(time.RFC3339, l.Args[i])
	if err != nil {
		return time.Time{}, l.Expected(l.Args[i], "an RFC 3339 time such as 2030-01-31T12:00:00Z")
	}
	return t, nil
}

// Int reads argument i as a whole number from least to most.
func (l Line) Int(i, least, most int) (int, error) {
	n, err := strconv.Atoi(l.Args[i])
	if err != nil || n < least || n > most {
		return 0, l.Expected(l.Args[i], fmt.Sprintf("a whole number from %d to %d", least, most))
	}
	return n, nil
}

// Choice reads argument i as one of the given words.
func (l Line) Choice(i int, words ...string) (string, error) {
	if !slices.Contains(words, l.Args[i]) {
		return "", l.Expected(l.Args[i], strings.Join(words, " or "))
	}
	return l.Args[i], nil
}

// Path returns argument i as a path; a relative one follows the root plugin.
func (l Line) Path(i int) string { return l.Resolve(l.Args[i]) }

// Resolve makes a relative path follow the root plugin.
func (l Line) Resolve(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(l.root, path)
}

// Zones reads the arguments as zones, where a prefix stands for its reverse
// zones. Without arguments it returns those of the server block.
func (l Line) Zones(c *caddy.Controller) ([]string, error) {
	if len(l.Args) == 0 {
		return plugin.OriginsFromArgsOrServerBlock(nil, c.ServerBlockKeys), nil
	}
	var zones []string
	for _, arg := range l.Args {
		expanded := plugin.Host(arg).NormalizeExact()
		if len(expanded) == 0 || slices.ContainsFunc(expanded, func(z string) bool { return dnsname.Of(z) == "" }) {
			return nil, l.Expected(arg, "a zone name or an address prefix")
		}
		for _, z := range expanded {
			zones = append(zones, dnsname.Of(z).String())
		}
	}
	return zones, nil
}

// BlockName names the server block that c is setting up by its first key, such
// as "example.org.:53". Blocks that share one are told apart by "@VIEW", or else
// by "@ADDRESS". Views are known only once the servers are made, so call it from
// OnStartup or later.
func BlockName(c *caddy.Controller) string {
	key := strings.TrimPrefix(c.ServerBlockKeys[0], "dns://")
	config := dnsserver.GetConfig(c)
	if config.ViewName != "" {
		key += "@" + config.ViewName
	}
	names, created := lifecycle.PerInstance[blockNames](c)
	if created {
		*names = blockNames{}
	}
	for _, name := range []string{key, key + "@" + strings.Join(config.ListenHosts, ",")} {
		if owner, taken := (*names)[name]; !taken || owner == c.ServerBlockIndex {
			(*names)[name] = c.ServerBlockIndex
			return name
		}
	}
	return key + "#" + strconv.Itoa(c.ServerBlockIndex)
}

// blockNames maps a name to the index of the block that has it.
type blockNames map[string]int

// IsBlockName reports whether a person who typed text means the block with that
// BlockName. The dot before the port may be left out.
func IsBlockName(text, name string) bool {
	return strings.EqualFold(text, name) || strings.EqualFold(strings.Replace(text, ":", ".:", 1), name)
}

// NameOf returns the name of any block, once all plugins have started. A block in which
// none has called BlockName claims no name, so it cannot change another's.
func NameOf(b compat.Block) string {
	names, _ := lifecycle.PerInstance[blockNames](b.Controller)
	for name, index := range *names {
		if index == b.Controller.ServerBlockIndex {
			return name
		}
	}
	config := b.Configs[0]
	name := strings.TrimPrefix(config.Transport+"://", "dns://") + config.Zone + ":" + config.Port
	name = strings.TrimSuffix(name+"@"+config.ViewName, "@")
	if _, taken := (*names)[name]; taken {
		name += "@" + strings.Join(config.ListenHosts, ",")
	}
	return name
}
