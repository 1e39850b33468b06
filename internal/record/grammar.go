package record

import "github.com/miekg/dns"

// Types that miekg/dns has no name for.
const (
	TypeWKS    = 11
	TypeNSAP   = 22
	TypeDSYNC  = 66
	TypeWALLET = 262

	typeA6   = 38
	typeSINK = 40
	typeHHIT = 67
	typeBRID = 68
	typeDOA  = 259
)

// A grammar is the form of one type's data, in text and on the wire.
type grammar struct {
	rfc string
	// usage names the fields, for messages.
	usage  string
	fields []field
	// rule checks what the fields alone do not. It gets each field's bytes.
	rule func(parts [][]byte) error
}

func form(rfc, usage string, fields ...field) grammar { return grammar{rfc, usage, fields, nil} }

func (g grammar) with(rule func([][]byte) error) grammar {
	g.rule = rule
	return g
}

var (
	target      = form("1035", "NAME", domain)
	preference  = form("1035", "PREFERENCE NAME", uint16Field, domain)
	textStrings = form("1035", `"TEXT"...`, characterStrings)
	signature   = form("4034", "TYPE ALGORITHM LABELS TTL EXPIRATION INCEPTION KEYTAG SIGNER BASE64",
		typeField, algorithm, uint8Field, uint32Field, timestamp, timestamp, uint16Field, domain, base64Rest)
	publicKey = form("4034", "FLAGS PROTOCOL ALGORITHM BASE64", uint16Field, uint8Field, algorithm, base64Rest)
	keyDigest = form("4034", "KEYTAG ALGORITHM DIGESTTYPE HEX", uint16Field, algorithm, digestType, hexRest).
			with(digestLength(map[byte]int{dns.SHA1: 20, dns.SHA256: 32, dns.SHA384: 48}, 1))
	association = form("6698", "USAGE SELECTOR MATCHING HEX", uint8Field, uint8Field, uint8Field, hexRest)
	service     = form("9460", "PRIORITY TARGET KEY=VALUE...", uint16Field, domain,
		serviceParameters).with(checkService)
)

func (g grammar) from(rfc string) grammar {
	g.rfc = rfc
	return g
}

// grammars lacks the types whose data may be any bytes.
var grammars = map[uint16]grammar{
	dns.TypeA:     form("1035", "ADDRESS", ipv4),
	dns.TypeNS:    target,
	dns.TypeMD:    target.with(obsolete),
	dns.TypeMF:    target.with(obsolete),
	dns.TypeCNAME: target,
	dns.TypeSOA: form("1035", "SERVER MAILBOX SERIAL REFRESH RETRY EXPIRE MINIMUM",
		domain, domain, uint32Field, period, period, period, period),
	dns.TypeMB:      target,
	dns.TypeMG:      target,
	dns.TypeMR:      target,
	TypeWKS:         form("1035", "ADDRESS PROTOCOL SERVICE...", ipv4, ipProtocol, portBitmap),
	dns.TypePTR:     target,
	dns.TypeHINFO:   form("1035", `"CPU" "SYSTEM"`, characterString, characterString),
	dns.TypeMINFO:   form("1035", "MAILBOX MAILBOX", domain, domain),
	dns.TypeMX:      preference,
	dns.TypeTXT:     textStrings,
	dns.TypeRP:      form("1183", "MAILBOX NAME", domain, domain),
	dns.TypeAFSDB:   form("1183", "SUBTYPE NAME", uint16Field, domain),
	dns.TypeX25:     form("1183", `"DIGITS"`, characterString).with(checkX25),
	dns.TypeISDN:    form("1183", `"ADDRESS" ["SUBADDRESS"]`, characterString, optional(characterString)),
	dns.TypeRT:      preference.from("1183"),
	TypeNSAP:        form("1706", "0xHEX", nsapAddress),
	dns.TypeNSAPPTR: target.from("1348"),
	dns.TypeSIG:     signature.from("2535"),
	dns.TypeKEY: form("2535", "FLAGS PROTOCOL ALGORITHM BASE64",
		uint16Field, uint8Field, algorithm, optional(base64Rest)).with(checkKEY),
	dns.TypePX:     form("2163", "PREFERENCE NAME NAME", uint16Field, domain, domain),
	dns.TypeGPOS:   form("1712", "LONGITUDE LATITUDE ALTITUDE", characterString, characterString, characterString),
	dns.TypeAAAA:   form("3596", "ADDRESS", ipv6),
	dns.TypeLOC:    form("1876", "D [M [S]] N|S D [M [S]] E|W ALTITUDE [SIZE [HORIZONTAL [VERTICAL]]]", location),
	dns.TypeNXT:    form("2535", "NAME TYPE...", domain, shortTypeBitmap),
	dns.TypeEID:    form("", "HEX", hexRest),
	dns.TypeNIMLOC: form("", "HEX", hexRest),
	dns.TypeSRV:    form("2782", "PRIORITY WEIGHT PORT TARGET", uint16Field, uint16Field, uint16Field, domain),
	dns.TypeATMA:   form("", "HEX, or +DIGITS", atmAddress),
	dns.TypeNAPTR: form("3403", `ORDER PREFERENCE "FLAGS" "SERVICE" "!PATTERN!RESULT!" NAME`,
		uint16Field, uint16Field, characterString, characterString, characterString, domain).with(checkNAPTR),
	dns.TypeKX:    preference.from("2230"),
	dns.TypeCERT:  form("4398", "TYPE KEYTAG ALGORITHM BASE64", certificateType, uint16Field, algorithm, base64Rest),
	typeA6:        form("2874", "LENGTH ADDRESS NAME", a6Chain),
	dns.TypeDNAME: target.from("6672"),
	typeSINK: form("", "MEANING CODING SUBCODING BASE64",
		uint8Field, uint8Field, uint8Field, optional(base64Rest)),
	dns.TypeAPL: form("3123", "[!]FAMILY:ADDRESS/LENGTH...", prefixList),
	dns.TypeDS:  keyDigest,
	dns.TypeSSHFP: form("4255", "ALGORITHM TYPE HEX", uint8Field, uint8Field, optional(hexRest)).
		with(digestLength(map[byte]int{1: 20, 2: 32}, 0)),
	dns.TypeIPSECKEY: form("4025", "PRECEDENCE TYPE ALGORITHM GATEWAY BASE64", uint8Field, ipsecGateway, base64Rest),
	dns.TypeRRSIG:    signature.with(checkRRSIG),
	dns.TypeNSEC:     form("4034", "NAME TYPE...", domain, typeBitmap),
	dns.TypeDNSKEY:   publicKey,
	dns.TypeDHCID:    form("4701", "BASE64", base64Rest),
	dns.TypeNSEC3: form("5155", "ALGORITHM FLAGS ITERATIONS SALT HASH TYPE...",
		uint8Field, uint8Field, uint16Field, salt, nextHash, optional(typeBitmap)).with(checkNSEC3),
	dns.TypeNSEC3PARAM: form("5155", "ALGORITHM FLAGS ITERATIONS SALT", uint8Field, uint8Field, uint16Field, salt),
	dns.TypeTLSA:       association,
	dns.TypeSMIMEA:     association.from("8162"),
	dns.TypeHIP:        form("8005", "ALGORITHM HEX BASE64 SERVER...", hostIdentity, optional(domains)),
	dns.TypeNINFO:      textStrings.from(""),
	dns.TypeRKEY:       publicKey.from("").with(checkRKEY),
	dns.TypeTALINK:     form("", "NAME NAME", domain, domain),
	dns.TypeCDS:        keyDigest.from("7344"),
	dns.TypeCDNSKEY:    publicKey.from("7344"),
	dns.TypeOPENPGPKEY: form("7929", "BASE64", base64Rest),
	dns.TypeCSYNC:      form("7477", "SERIAL FLAGS TYPE...", uint32Field, uint16Field, optional(typeBitmap)),
	dns.TypeZONEMD: form("8976", "SERIAL SCHEME ALGORITHM HEX", uint32Field, uint8Field, uint8Field, hexRest).
		with(digestLength(map[byte]int{1: 48, 2: 64}, 12)),
	dns.TypeSVCB:  service,
	dns.TypeHTTPS: service,
	TypeDSYNC:     form("9859", "TYPE SCHEME PORT TARGET", typeField, syncScheme, uint16Field, domain),
	typeHHIT:      form("9886", "BASE64", base64Rest),
	typeBRID:      form("9886", "BASE64", base64Rest),
	dns.TypeSPF:   textStrings.from("4408"),
	dns.TypeNID:   form("6742", "PREFERENCE XXXX:XXXX:XXXX:XXXX", uint16Field, locator64),
	dns.TypeL32:   form("6742", "PREFERENCE ADDRESS", uint16Field, ipv4),
	dns.TypeL64:   form("6742", "PREFERENCE XXXX:XXXX:XXXX:XXXX", uint16Field, locator64),
	dns.TypeLP:    preference.from("6742"),
	dns.TypeEUI48: form("7043", "XX-XX-XX-XX-XX-XX", hexGroups(6, 1, "-")),
	dns.TypeEUI64: form("7043", "XX-XX-XX-XX-XX-XX-XX-XX", hexGroups(8, 1, "-")),
	dns.TypeURI:   form("7553", `PRIORITY WEIGHT "TARGET"`, uint16Field, uint16Field, stringRest),
	dns.TypeCAA:   form("8659", `FLAGS TAG "VALUE"`, uint8Field, characterString, stringRest).with(checkCAA),
	dns.TypeAVC:   textStrings.from(""),
	typeDOA: form("", `ENTERPRISE TYPE LOCATION "MEDIATYPE" BASE64`,
		uint32Field, uint32Field, uint8Field, characterString, base64OrDash),
	dns.TypeAMTRELAY: form("8777", "PRECEDENCE D-BIT TYPE RELAY", uint8Field, amtRelay),
	dns.TypeRESINFO:  textStrings.from("9606"),
	TypeWALLET:       textStrings.from(""),
	dns.TypeTA:       keyDigest.from(""),
	dns.TypeDLV:      keyDigest.from("4431"),
}
