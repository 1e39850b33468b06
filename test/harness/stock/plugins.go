package stock

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

// DNSSEC signs zone with a new key.
func DNSSEC(zone string) Setup {
	return func(t *testing.T, dir string) Use {
		key := strings.TrimSpace(harness.RunTool(t, dir, "dnssec-keygen", "-a", "13", zone))
		return Use{Directives: []string{fmt.Sprintf("dnssec %s {\nkey file %s\n}", zone, key)}}
	}
}

// Autopath follows a search list.
func Autopath(search string) Setup {
	return func(t *testing.T, dir string) Use {
		harness.WriteFile(t, dir, "resolv.conf", "search "+search+"\nnameserver 127.0.0.1\n")
		return Use{Directives: []string{"autopath . resolv.conf"}}
	}
}

// bind adds a second address to that of {bind}.
func bind(*testing.T, string) Use {
	return Use{
		Directives: []string{"bind 127.0.0.2"},
		Via:        func(server string) string { return strings.Replace(server, "127.0.0.1", "127.0.0.2", 1) },
	}
}

// page is for a plugin that serves HTTP.
func page(directive, path string) Setup {
	return func(t *testing.T, _ string) Use {
		addr := harness.Addr(harness.Port(t))
		return Use{Directives: []string{directive + " " + addr}, Page: "http://" + addr + path}
	}
}

// listener is for a plugin that sets the limits of one transport.
func listener(directive, scheme string) Setup {
	return func(t *testing.T, dir string) Use {
		cert, key := harness.Certificate(t, dir)
		return Use{Directives: []string{directive + " {\nmax_streams 8\n}", "tls " + cert + " " + key}, Scheme: scheme}
	}
}

// geoIP only sets metadata, so a template shows it. The subnet is one that the sample database knows.
func geoIP(zone string) Setup {
	return func(t *testing.T, _ string) Use {
		probe := harness.Question("city."+zone, dns.TypeTXT)
		probe.IsEdns0().Option = []dns.EDNS0{
			&dns.EDNS0_SUBNET{Code: dns.EDNS0SUBNET, Family: 1, SourceNetmask: 32, Address: net.IPv4(81, 2, 69, 142)},
		}
		return Use{
			Directives: []string{
				"geoip " + source(t) + "/plugin/geoip/testdata/GeoLite2-City.mmdb {\nedns-subnet\n}", "metadata",
				showing(probe, `.Meta \"geoip/city/name\"`),
			},
			Probe: probe, Want: "Cambridge",
		}
	}
}

// showing returns a template that answers probe with the value of an expression.
func showing(probe *dns.Msg, expression string) string {
	return fmt.Sprintf("template IN TXT %s {\nanswer \"{{ .Name }} 60 TXT is={{ %s }}\"\n}",
		probe.Question[0].Name, expression)
}
