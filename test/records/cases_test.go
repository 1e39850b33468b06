package records

import (
	"encoding/base64"
	"encoding/hex"
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
)

// templates has legal records of every type but SOA, which must stand at the apex.
var templates = strings.Split(`A <ip4>
NS <name>
CNAME <name>
MB <name>
MG <name>
MR <name>
NULL \# 2 <hex2>
WKS <ip4> <6|17|tcp> <u16> <u8>
PTR <name>
HINFO <text> <text>
MINFO <name> <name>
MX <u16> <name>
TXT <text>
TXT <text> <text> <text>
RP <name> <name>
AFSDB <u16> <name>
X25 <311061700956|"1234">
ISDN <text>
ISDN <text> <text>
RT <u16> <name>
NSAP 0x<hex2>.<hex4>
NSAP-PTR <name>
SIG <type> <alg> 9 <u32> <date> <date> <u16> <name> <base64>
KEY <256|512|0> <u8> <alg> <base64>
KEY 49152 3 <alg>
PX <u16> <name> <name>
GPOS -32.6882 116.8652 <10.0|"0">
AAAA <ip6>
LOC <52|52 22|0 59 32.3|89 0 59.999> <N|S> <4|179 53|4 53 8.03|180> <E|W> <0m|-100000|42849672.95m|+12.5>
LOC 1 2 3.4 N 5 6 7.89 W 10m <size> <size> <size>
NXT <name> <A|NXT> <SIG|MX>
EID <hex4>
NIMLOC <hex4> <hex2>
SRV <u16> <u16> <u16> <name>
ATMA <+1.2345|39.246f00>
NAPTR <u16> <u16> <u|"S"|""> <E2U+sip|""> <""|!^.*$!sip:a@b.example!|"/^\\+(1[0-9]{2,3})(.*)$/\\2\\1/i"> <name>
KX <u16> <name>
CERT <IPKIX|PGP|ACPKIX|URI|OID|ipgp|700> <u16> <alg> <base64>
A6 <0 2001:db8::1|64 ::1:2 a.|3 ffff::1 b|128 c>
DNAME <name>
SINK <u8> <u8> <u8> <base64>
APL
APL <1|!1>:<ip4>/<0|21|32> <2|!2>:<ip6>/<8|128>
DS <u16> <alg> <digest>
SSHFP <u8> <1 <hex20>|2 <hex32>|9 <hex4>>
IPSECKEY <u8> <0 2 .|1 2 <ip4>|2 1 <ip6>|3 2 <name>> <base64>
RRSIG <type> <alg> 9 <u32> <time> <time> <u16> <name> <base64>
NSEC <name> <type> <type> <type>
DNSKEY <u16> <u8> <alg> <base64>
DHCID <base64>
NSEC3 1 <u8> <u16> <-|<hex4>> 2t7b4g4vsa5smi47k61mv5bv1a22bojr <type> <type>
NSEC3 2 0 0 - <2T7B4G4V|2t7b4g4vsa5smi47>
NSEC3PARAM <u8> <u8> <u16> <-|<hex2>>
TLSA <u8> <u8> <u8> <hex32>
SMIMEA <u8> <u8> <u8> ( <hex2> <hex20> )
HIP <u8> <hex20> AwEAAQ== <name> <name>
HIP 2 <hex4> AQID
NINFO <text> <text>
RKEY 0 <u8> <alg> <base64>
TALINK <name> <name>
CDS <u16> <alg> <digest>
CDS 0 0 0 00
CDNSKEY <u16> 3 <alg> <base64>
OPENPGPKEY <base64>
CSYNC <u32> <u16> <type> <type>
ZONEMD <u32> <u8> <1 <hex48>|2 <hex64>|9 <hex20>>
SVCB 0 <name>
SVCB 1 <name> <alpn=h2|alpn="h2,h3"|alpn="a\\,b,c\\\\"> <key7="/dns-query{?dns}"|dohpath=/q{?a,dns}|no-default-alpn>
HTTPS 2 . port=<u16> ipv6hint=<ip6>,<ip6> mandatory=<port|ipv4hint,key3> ipv4hint=<ip4> <ech=AQID|key99|key99="a b">
DSYNC <type> <NOTIFY|7> <u16> <name>
HHIT <base64>
BRID <base64>
SPF <text>
UINFO \# 2 <hex2>
UID \# 4 <hex4>
GID \# 4 <hex4>
UNSPEC \# 2 <hex2>
NID <u16> <14|0014>:4fff:ff20:<hex2>
L32 <u16> <ip4>
L64 <u16> 2001:db8:0:<hex2>
LP <u16> <name>
EUI48 00-00-5e-00-53-<hex1>
EUI64 00-00-5E-ef-10-00-00-<hex1>
URI <u16> <u16> <"ftp://a/b c"|"\\\255">
CAA <u8> <issue|Tag9> <text>
AVC <text>
DOA <u32> <u32> <u8> <"text/plain"|""> <-|AQID>
AMTRELAY <u8> <0|1> <0 .|1 <ip4>|2 <ip6>|3 <name>>
RESINFO <text> <text>
WALLET <text> <text>
TA <u16> <alg> <digest>
DLV <u16> <alg> <digest>
TYPE65280 \# 4 <hex4>`, "\n")

const soaTemplate = `SOA <name> <name> <u32> <period> <period> <period> <period>`

var soaMistakes = []string{
	"SOA a b 1h 1 1 1 1", "SOA a b 1 h 1 1 1", "SOA a b 1 1 7102w 1 1", "SOA a b 1 1 1 1hh 1", "SOA a b 1 1 1 1 -1",
	"SOA a b 1 1 1 1 4294967296", "SOA a b 1 1 1 1 1 1",
}

// oddButLegal is what miekg/dns refuses or changes.
var oddButLegal = []string{
	`SVCB 1 x. alpn=h2 key7="/dns-query{?dns}"`, `NAPTR 100 10 u E2U+sip !^.*$!sip:a@b.example! .`,
	"LOC 52 22 N 4 53 E 0m", "LOC 52 22 32.3 N 4 53 8.03 E 0m", "CERT IPKIX 0 0 AAAA", "APL 1:192.168.32.1/21",
	"NID 10 14:4fff:ff20:ee64", "NSEC3 2 0 0 - 2t7b4g4v A", "NXT a A MX SIG NXT",
}

var mistakes = []string{
	`SSHFP 4 2 0123`, `HTTPS 1 . mandatory=port alpn=h2`, `SVCB 1 x. dohpath=/dns-query`, `NSEC b`, `MX \# 2 000a`,
	`NAPTR 1 1 "u" "E2U+sip" "!^.*$!sip:a@b" .`, `NAPTR 1 1 u s "!(!a!" .`, `NAPTR 1 1 u s "!a!\\1!" .`, `TXT "\256"`,
	`HINFO "Intel PC"`, `MD a`, `MF a`, `SVCB 1 . no-default-alpn`, `SVCB 1 . port=1 port=2`, `CAA 0 is-sue "a"`,
	`SVCB 1 . mandatory=mandatory`, `SVCB 1 . alpn=h2,,h3`, `LOC 90 1 N 0 E 0`, `X25 123`, `APL 1:192.0.2.1/33`,
	`NSEC3 1 0 0 - 2t7b4g4v A`, `SVCB 0 a. alpn=h2`,
}

// patternPieces make regular expressions for NAPTR, legal or not. The backslashes are doubled for the zone file.
var patternPieces = strings.Fields(`^ $ a 4 . * + ? ( ( ) ) | {2} {1,63} {3,} {5,2} {256} {2 {x} \\+ \\1 \\2 \\.
	[0-9] [^\\] [\\+-9] [z-a] []a] [[:digit:]] [^[:alpha:]x] [[:odd:]] [a-] [a (.*) ]`)

var spellings = map[string]string{
	"name":   `<a|A.b.|@|.|x\.y|\065\032b.c.|*.w|_s._t>`,
	"text":   `<a|""|"a b;c"|"\"\\"|\255\000|"é"|12>`,
	"ip4":    `<192.0.2.1|192.168.32.0|0.0.0.0>`,
	"ip6":    `<2001:DB8::1|::|::ffff:192.0.2.1|ff00:0:0:0:0:0:0:0>`,
	"type":   `<A|ns|RRSIG|CAA|TYPE65280|TYPE1|WALLET|NSAP-PTR>`,
	"alg":    `<8|13|RSASHA256|ed25519|NSEC3RSASHA1|200>`,
	"date":   `<20300101000000|19700101000000|21500228235959>`,
	"time":   `<<date>|1700000000>`,
	"period": `<<u32>|<u16>|1h30m|2W|1w2D3h4M5s|30m1h|000000000060>`,
	"size":   `<0|1m|0.25|11m|90000000.00m>`,
	"digest": `<1 <hex20>|SHA-256 <hex32>|4 <hex48>|200 <hex4>>`,
}

var innermost = regexp.MustCompile(`<[^<>]*>`)

// fill replaces each <A|B> by one of them, and each <kind> by a value of that kind.
func fill(random *rand.Rand, text string) string {
	bytes := func(n int) []byte {
		data := make([]byte, n)
		for i := range data {
			data[i] = byte(random.Uint32())
		}
		return data
	}
	for innermost.MatchString(text) {
		text = innermost.ReplaceAllStringFunc(text, func(kind string) string {
			kind = strings.Trim(kind, "<>")
			size, _ := strconv.Atoi(strings.TrimLeft(kind, "hexu"))
			switch {
			case strings.Contains(kind, "|"):
				return pick(random, strings.Split(kind, "|")...)
			case kind == "base64":
				word := base64.StdEncoding.EncodeToString(bytes(4 + random.IntN(20)))
				return word[:3] + pick(random, "", " ") + word[3:]
			case strings.HasPrefix(kind, "hex"):
				return pick(random, strings.ToLower, strings.ToUpper)(hex.EncodeToString(bytes(size)))
			case size > 0:
				return strconv.FormatUint(pick(random, 0, 1<<size-1, random.Uint64N(1<<size)), 10)
			}
			return spellings[kind]
		})
	}
	return text
}

// departures are the differences that docs/departures.md lists: one of us takes each, and the other does not.
var departures = []string{
	"TXT " + strings.Repeat("a", 256), `MX "10" a`, "URI 1 1 a", "SIG A 8 9 1 2 1 1 a AQID", "SVCB 1 . ohttp",
	`SVCB 1 . key8=a`, "KEY ZONE DNSSEC 8 AQID", `TYPE65280 \# 02 0001`, `TXT \#`,
	"RRSIG A 8 9 1 20301231235960 20200101000000 1 a AQID",
}

const soaDeparture = "SOA a b 1 1h30 1 1 1"

// mayDepart matches the generated text that is such a departure.
var mayDepart = regexp.MustCompile(`^URI \d+ \d+ [^"]|^SIG (\S+ ){4}(\S+ )?\d{1,10} |^SOA .*\d(?i:[smhdw])\d+\b`)
