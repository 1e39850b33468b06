//go:build linux

package bench

import (
	"cmp"
	"fmt"
	"html"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/dnskeel/dnskeel/test/harness"
)

// charted has the titles of the chart's panels, in order.
var charted = []string{hitPanel, cacheMemoryPanel, missPanel, zonePanel, zoneMemoryPanel, notifyPanel}

const (
	hitPanel         = "CPU for a cache hit"
	cacheMemoryPanel = "Memory with 95,000 signed answers"
	missPanel        = "CPU for a cache miss"
	zonePanel        = "CPU for a query to a large zone"
	zoneMemoryPanel  = "Memory with 1,000,000 records"
	notifyPanel      = "Time from NOTIFY to the new answer"
)

type panel struct {
	Unit string
	Bars []bar
}

type bar struct {
	Name  string
	Value float64
}

var panels = map[string]panel{}

// chartAs puts the table's medians in a panel of the chart, and returns the table.
func (t *table) chartAs(title string) *table {
	p := panel{Unit: strings.Replace(t.unit, "us", "µs", 1)}
	for _, name := range t.names {
		if name != stockLoop {
			p.Bars = append(p.Bars, bar{strings.Replace(name, stock, "stock CoreDNS", 1), t.median(name)})
		}
	}
	panels[title] = p
	return t
}

// TestMain draws the chart after a run that has measured all of it.
func TestMain(m *testing.M) {
	status := m.Run()
	if status == 0 && len(panels) == len(charted) {
		path := harness.Root() + "/docs/performance.svg"
		if err := os.WriteFile(path, []byte(drawChart(panels)), 0o644); err != nil {
			fmt.Println(err)
			os.Exit(1)
		}
		fmt.Println("Wrote", path)
	}
	os.Exit(status)
}

func drawChart(panels map[string]panel) string {
	const width, height, labelWidth, longestBar, rowHeight = 400, 150, 105, 200, 20
	var svg strings.Builder
	fmt.Fprintf(&svg,
		`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="13">
<rect width="100%%" height="100%%" fill="#fff"/>
`, 2*width, (len(charted)+1)/2*height+10)
	for i, title := range charted {
		p := panels[title]
		fmt.Fprintf(&svg, `<g transform="translate(%d %d)"><text y="14" font-weight="bold">%s</text>`+"\n",
			i%2*width+15, i/2*height+12, html.EscapeString(title))
		most := slices.MaxFunc(p.Bars, func(a, b bar) int { return cmp.Compare(a.Value, b.Value) }).Value
		for row, b := range p.Bars {
			y, length, colour := 26+row*rowHeight, max(1, b.Value/most*longestBar), "#adb5bd"
			if b.Name == dnskeel {
				colour = "#1864ab"
			}
			fmt.Fprintf(&svg, `<text y="%d">%s</text><rect x="%d" y="%d" width="%.1f" height="15" fill="%s"/>`,
				y+12, html.EscapeString(b.Name), labelWidth, y, length, colour)
			fmt.Fprintf(&svg, `<text x="%.1f" y="%d">%s %s</text>`+"\n", labelWidth+length+6, y+12, rounded(b.Value),
				p.Unit)
		}
		svg.WriteString("</g>\n")
	}
	return svg.String() + "</svg>\n"
}

func rounded(value float64) string {
	if value < 20 {
		return fmt.Sprintf("%.1f", value)
	}
	return fmt.Sprintf("%.0f", value)
}
