package record

import (
	"bytes"
	"context"
	"errors"
	"net"
	"strings"
)

// These are the fields that hold addresses of one kind or another.
var (
	portBitmap = field{scanPorts, func(data []byte) int {
		return validIf(len(data) <= 8192 && !endsInZero(data), data)
	}}
	ipProtocol   = number(1, map[string]uint8{"TCP": 6, "UDP": 17})
	nsapAddress  = field{scanNSAP, someRest}
	atmAddress   = field{scanATM, atmLength}
	a6Chain      = field{scanA6, a6Length}
	prefixList   = optional(repeated(field{scanPrefix, prefixLength}))
	ipsecGateway = field{scanIPsecGateway, ipsecGatewayLength}
	amtRelay     = field{scanAMTRelay, amtRelayLength}
	hostIdentity = field{scanHostIdentity, hostIdentityLength}
)

// scanPorts follows RFC 1035 section 3.4.2. The protocol is the byte before.
func scanPorts(s *scanner) {
	network := map[byte]string{6: "tcp", 17: "udp"}[s.data[len(s.data)-1]]
	services := net.Resolver{PreferGo: true} // It reads a local file, and sends nothing.
	var bitmap []byte
	for s.more() {
		word := s.next()
		port, err := services.LookupPort(context.Background(), network, word)
		s.require(err == nil, word, "a port, or a service that this system knows")
		bitmap = setBit(bitmap, port)
	}
	s.put(bitmap...)
}

// scanNSAP follows RFC 1706 section 7.
func scanNSAP(s *scanner) {
	word := s.next()
	digits, prefixed := strings.CutPrefix(strings.ToLower(word), "0x")
	s.require(prefixed, word, "0x and hex")
	s.put(s.hex(strings.ReplaceAll(digits, ".", ""))...)
}

const atmE164 = 1

func scanATM(s *scanner) {
	word := s.next()
	digits, isE164 := strings.CutPrefix(word, "+")
	s.require(!strings.Contains("."+digits+".", ".."), word, "digits with single dots between them")
	digits = strings.ReplaceAll(digits, ".", "")
	if isE164 {
		s.put(atmE164)
		s.put([]byte(digits)...)
	} else {
		s.put(0)
		s.put(s.hex(digits)...)
	}
}

func atmLength(data []byte) int {
	return validIf(len(data) > 1 && (data[0] != atmE164 || isDigits(string(data[1:]))), data)
}

// scanA6 follows RFC 2874 section 3.1.
func scanA6(s *scanner) {
	prefix := s.number(s.next(), 128)
	s.put(byte(prefix))
	if prefix < 128 {
		suffix := s.address(s.next(), 16)[prefix/8:]
		suffix[0] &= 0xFF >> (prefix % 8)
		s.put(suffix...)
	}
	if prefix > 0 {
		s.putName()
	}
}

func a6Length(data []byte) int {
	if len(data) < 2 || data[0] > 128 || data[1]&^(0xFF>>(data[0]%8)) != 0 {
		return -1
	}
	n := 17 - int(data[0])/8
	if data[0] == 0 || n > len(data) {
		return n
	}
	return validIf(NameLen(data[n:]) == len(data)-n, data)
}

// addressSizes is by address family.
var addressSizes = map[uint64]int{1: 4, 2: 16}

// scanPrefix follows RFC 3123 section 5. Bits behind the prefix stay, as they do in BIND.
func scanPrefix(s *scanner) {
	word := s.next()
	item, negated := strings.CutPrefix(word, "!")
	familyText, item, _ := strings.Cut(item, ":")
	addressText, bits, _ := strings.Cut(item, "/")
	family := s.number(familyText, 65535)
	size := addressSizes[family]
	s.require(size > 0, word, "a prefix of family 1 or 2")
	address := bytes.TrimRight(s.address(addressText, size), "\x00")
	count := byte(len(address))
	if negated {
		count |= 0x80
	}
	s.putNumber(family, 2)
	s.put(byte(s.number(bits, uint64(8*size))), count)
	s.put(address...)
}

func prefixLength(data []byte) int {
	if len(data) < 4 {
		return -1
	}
	count := int(data[3] & 0x7F)
	size, known := addressSizes[uint64(Uint16(string(data[:2])))]
	if 4+count > len(data) || endsInZero(data[4:4+count]) || known && (count > size || int(data[2]) > 8*size) {
		return -1
	}
	return 4 + count
}

// IPSECKEY and AMTRELAY number the kinds of gateway alike.
const (
	noGateway = iota
	ipv4Gateway
	ipv6Gateway
	namedGateway
)

func scanGateway(s *scanner, kind uint64) {
	if kind == noGateway {
		word := s.next()
		s.require(word == ".", word, `".", which type 0 needs`)
		return
	}
	[]field{ipv4Gateway: ipv4, ipv6Gateway: ipv6, namedGateway: domain}[kind].scan(s)
}

// gatewayEnd returns where a gateway that starts at data[start] ends, or -1.
func gatewayEnd(kind byte, data []byte, start int) int {
	if kind < namedGateway {
		return start + addressSizes[uint64(kind)]
	}
	if n := NameLen(data[start:]); kind == namedGateway && n > 0 {
		return start + n
	}
	return -1
}

// scanIPsecGateway follows RFC 4025 section 3.1.
func scanIPsecGateway(s *scanner) {
	kind := s.number(s.next(), namedGateway)
	s.put(byte(kind))
	uint8Field.scan(s)
	scanGateway(s, kind)
}

func ipsecGatewayLength(data []byte) int {
	if len(data) < 2 {
		return -1
	}
	return gatewayEnd(data[0], data, 2)
}

// scanAMTRelay follows RFC 8777 section 4.3.
func scanAMTRelay(s *scanner) {
	discovery, kind := s.number(s.next(), 1), s.number(s.next(), namedGateway)
	s.put(byte(discovery<<7 | kind))
	scanGateway(s, kind)
}

func amtRelayLength(data []byte) int {
	if len(data) == 0 || data[0]&0x7F > namedGateway {
		return someRest(data)
	}
	return gatewayEnd(data[0]&0x7F, data, 1)
}

// scanHostIdentity follows RFC 8005 sections 5 and 6.
func scanHostIdentity(s *scanner) {
	keyAlgorithm, tag, key := s.number(s.next(), 255), s.hex(s.next()), s.base64(s.next())
	if len(tag) > 255 {
		s.fail(errors.New("its tag is longer than 255 bytes"))
	}
	s.put(byte(len(tag)), byte(keyAlgorithm))
	s.putNumber(uint64(len(key)), 2)
	s.put(tag...)
	s.put(key...)
}

func hostIdentityLength(data []byte) int {
	if len(data) < 4 || data[0] == 0 || Uint16(string(data[2:4])) == 0 {
		return -1
	}
	return 4 + int(data[0]) + int(Uint16(string(data[2:4])))
}
