package main

import (
	"bytes"
	"fmt"
	"html"
)

// drawChart draws a bar for each way's median rate. It has its own background, so that it reads on light and dark pages.
func drawChart(size int, outcomes []*outcome) []byte {
	const width, labels, longest, row, top = 720, 290, 370, 30, 48
	var fastest float64
	for _, out := range outcomes {
		fastest = max(fastest, median(out.rates))
	}
	var svg bytes.Buffer
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" width="%[1]d" font-family="sans-serif" font-size="13" fill="#1f2328">`+"\n", width, top+row*len(outcomes)+10)
	fmt.Fprintln(&svg, `<rect width="100%" height="100%" rx="6" fill="#fff"/>`)
	fmt.Fprintf(&svg, `<text x="16" y="28" font-size="15" font-weight="bold">Events redacted per second, clearing %d in one room on Synapse</text>`+"\n", size)
	for i, out := range outcomes {
		y, rate, colour := top+row*i, median(out.rates), "#8c959f"
		if out.ours {
			colour = "#0969da"
		}
		length := longest * rate / fastest
		fmt.Fprintf(&svg, `<text x="%d" y="%d" text-anchor="end">%s</text>`, labels-10, y+15, html.EscapeString(out.name))
		fmt.Fprintf(&svg, `<rect x="%d" y="%d" width="%.1f" height="20" fill="%s"/>`, labels, y, length, colour)
		fmt.Fprintf(&svg, `<text x="%.1f" y="%d">%.1f</text>`+"\n", labels+length+6, y+15, rate)
	}
	fmt.Fprintln(&svg, "</svg>")
	return svg.Bytes()
}
