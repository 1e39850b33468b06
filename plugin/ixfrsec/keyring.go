package ixfrsec

import (
	"slices"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/ixfrsec"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
)

// keyring is the keys of a server block, by name.
type keyring map[dnsname.Name]*ixfrsec.Key

// readKeys goes first, so that a key may be used above where it is defined.
func readKeys(directives []corefile.Directive) (keyring, error) {
	ring := keyring{}
	for _, d := range directives {
		for _, l := range d.Options {
			var keys []*ixfrsec.Key
			var err error
			switch {
			case l.Name == "key" && len(l.Args) != 3: // Apply would quote the secret.
				return nil, l.Errorf(`got %d arguments, expected "key NAME ALGORITHM SECRET"`, len(l.Args))
			case l.Name == "key":
				keys = make([]*ixfrsec.Key, 1)
				keys[0], err = ixfrsec.NewKey(l.Args[0], l.Args[1], l.Args[2])
			case l.Name == "key_file" && len(l.Args) == 1:
				var notes []string
				keys, notes, err = ixfrsec.ReadKeyFile(l.Path(0))
				for _, note := range notes {
					log.Warningf("key_file: %s", note)
				}
			}
			if err != nil {
				return nil, l.Errorf("%w", err)
			}
			for _, k := range keys {
				name := dnsname.Of(k.Name())
				if other := ring[name]; other != nil &&
					(other.Secret() != k.Secret() || other.Algorithm() != k.Algorithm()) {
					return nil, l.Errorf("key %q is defined twice, expected one algorithm and secret for it",
						name.Display())
				}
				ring[name] = k
			}
		}
	}
	return ring, nil
}

// cut takes "key NAME" off the end of args, which must leave some.
func (ring keyring) cut(l corefile.Line, args []string) ([]string, *ixfrsec.Key, error) {
	var key *ixfrsec.Key
	if at := slices.Index(args, "key"); at >= 0 {
		if at != len(args)-2 {
			return nil, nil, l.Expected("key", `"key NAME" at the end of the line`)
		}
		if key = ring[dnsname.Of(args[at+1])]; key == nil {
			return nil, nil, l.Expected(args[at+1],
				`the name of a key that "key" or "key_file" defines in this server block`)
		}
		args = args[:at]
	}
	if len(args) == 0 {
		return nil, nil, l.Errorf("too few arguments, expected an address")
	}
	return args, key, nil
}
