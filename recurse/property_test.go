package recurse

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// Whenever one server of each zone works, the answer is the zone's own.
func TestRandomHierarchies(t *testing.T) {
	for seed := range uint64(300) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			run(t, Config{NoMinimize: seed%5 == 0}, func(w *world) {
				want := w.grow(random)
				questions := slices.Sorted(maps.Keys(want))
				for range 30 {
					question := questions[random.IntN(len(questions))]
					got := w.validated(question)
					if got != want[question] {
						w.t.Errorf("%s: got %q, want %q; asked %q", question, got, want[question], w.sent(""))
					}
					w.expectSent("192.0.2.66", 0, 0)
					time.Sleep(time.Duration(random.IntN(3)) * time.Duration(random.IntN(200)) * time.Second)
				}
			})
		})
	}
}

func pick(random *rand.Rand, habits map[string]habit) habit {
	names := slices.Sorted(maps.Keys(habits))
	return habits[names[random.IntN(len(names))]]
}

// grow adds zones with servers of all habits, and returns the answer to each question.
func (w *world) grow(random *rand.Rand) map[string]string {
	zones, want := []string{"tld."}, map[string]string{}
	addresses := map[string][]string{"tld.": {"192.0.2.2"}}
	messy := map[string]bool{}
	add := func(zone, text string) {
		for _, address := range addresses[zone] {
			w.serve(address, zone, text)
		}
	}
	for z := range 2 + random.IntN(6) {
		parent := zones[random.IntN(len(zones))]
		zone := fmt.Sprintf("z%d.%s%s", z, []string{"", "ent."}[random.IntN(2)], parent)
		count := 1 + random.IntN(3)
		// unlisted is what the zone says of its servers and its parent does not.
		good, own, unlisted := random.IntN(count), "", ""
		mess := random.IntN(8)
		switch mess {
		case 0: // The parent's servers have a bogus copy.
			for _, address := range addresses[parent] {
				w.servers[address].bogus = append(w.servers[address].bogus, zone)
				addresses[zone] = append(addresses[zone], address)
			}
		case 1: // The parent names only a server that is good for nothing but the NS set.
			address := fmt.Sprintf("203.0.113.%d", 10*z+9)
			w.serve(address, zone, "").habit = onlyNS(pick(random, outspoken))
			own = fmt.Sprintf("%s NS old.%[1]s, old.%[1]s A %s,", zone, address)
			addresses[zone] = append(addresses[zone], address)
		}
		for i := range count {
			address := fmt.Sprintf([]string{"203.0.113.%d", "2001:db8::%d"}[random.IntN(2)], 10*z+i+1)
			if i == good && mess > 1 && !messy[parent] && random.IntN(4) == 0 {
				// The parent's servers have the child too.
				for _, address = range addresses[parent] {
					addresses[zone] = append(addresses[zone], address)
					host := fmt.Sprintf("p%d.%s", len(addresses[zone]), zone)
					own += fmt.Sprintf("%s NS %s, %s,", zone, host, addressRecord(host, address))
				}
				continue
			}
			// The host is in the zone with glue, or in an earlier one without.
			home := append(slices.Clone(zones), zone, zone)[random.IntN(len(zones)+2)]
			if mess == 1 || messy[home] {
				home = "tld."
			}
			host := fmt.Sprintf("h%d-%d.%s", z, i, home)
			ns := fmt.Sprintf("%s %d NS %s,", zone, random.IntN(400), host)
			if mess == 1 {
				unlisted += ns
			} else {
				own += ns
			}
			if home == zone {
				own += addressRecord(host, address) + ","
			} else {
				add(home, addressRecord(host, address))
			}
			s := w.serve(address, zone, "")
			s.rtt = time.Duration(1+random.IntN(80)) * time.Millisecond
			if i != good && random.IntN(2) == 0 {
				s.habit = pick(random, broken)
			} else if random.IntN(2) == 0 {
				s.habit = pick(random, awkward)
			}
			addresses[zone] = append(addresses[zone], address)
		}
		add(parent, own)
		add(zone, unlisted)
		messy[zone] = mess <= 1
		target := zones[random.IntN(len(zones))]
		add(zone, fmt.Sprintf("%s x.ent.%s TXT %d, alias.%[2]s CNAME x.ent.%[4]s", own, zone, z, target))
		want["x.ent."+zone+" TXT"], want["none."+zone], want[zone+" DS"] = fmt.Sprintf(`"%d"`, z), "NXDOMAIN", "NOERROR"
		want["alias."+zone+" TXT"] = "x.ent." + target + " " + want["x.ent."+target+" TXT"]
		zones = append(zones, zone)
		if target == "tld." || messy[target] { // A validator asks for a bogus target by itself.
			delete(want, "alias."+zone+" TXT")
		}
	}
	return want
}
