// Command bench measures redactd beside the other ways of clearing spam, on real servers, and prints ratios.
package main

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"redactd/internal/testing/testserver"
)

type options struct {
	rounds int
	sizes  []int
	works  []work
	// bigRoom and bigIndex are the larger of two sizes that are compared, the smaller being a tenth.
	bigRoom, bigIndex int
	ways              string
	chart             string
	settings          testserver.Settings
	also              []testserver.Settings
}

type part struct {
	name string
	run  func(testserver.T, options)
}

var (
	usualParts = []part{
		{"federated", compareFederated},
		{"slow", measureSlowServer},
		{"cost", measureCost},
		{"sweeps", compareWays},
		{"raid", compareManySenders},
		{"admin", compareAdminRedactions},
		{"fairness", measureFairness},
		{"flood", measureFlood},
	}
	parts = slices.Concat(usualParts, []part{
		{"dendrite", compareOnDendrite},
		{"reaction", measureReaction},
		{"bigroom", measureBigRoom},
		{"ingest", measureIngestion},
		{"select", measureSelection},
		{"proxy", measurePassThrough},
		{"memory", measureMemory},
	})
)

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run() error {
	names := make([]string, len(parts))
	for i, p := range parts {
		names[i] = p.name
	}
	allWays := append(slices.Clone(ways), limitedLoop)
	var wayNames string
	for _, w := range allWays {
		wayNames += "\n  " + w.name
	}
	o := options{settings: testserver.Settings{}}
	only := flag.String("only", strings.Join(names[:len(usualParts)], ","), "the parts to run, of: "+strings.Join(names, ", "))
	sizes := flag.String("sizes", "300", "events to clear, with commas between")
	raids := flag.String("raids", "1x300,1x1000,100x3", "for the parts federated and slow: accounts x events of each, with commas between")
	flag.IntVar(&o.rounds, "rounds", 3, "rounds to take the median of")
	flag.IntVar(&o.bigRoom, "room", 10000, "events in the big room")
	flag.IntVar(&o.bigIndex, "rows", 10_000_000, "rows in the big index")
	flag.StringVar(&o.ways, "ways", "", "in place of the usual ways, run those whose names contain one of these comma-separated words:"+wayNames)
	flag.StringVar(&o.chart, "chart", "", "draw the first size's rates into this SVG file")
	flag.Func("set", "a setting for redactd, such as redaction.max_in_flight=4", func(text string) error {
		key, value, _ := strings.Cut(text, "=")
		o.settings[key] = value
		return nil
	})
	flag.Func("also", "for the part cost, a setting to try on a further Synapse", func(text string) error {
		key, value, _ := strings.Cut(text, "=")
		o.also = append(o.also, testserver.Settings{key: value})
		return nil
	})
	flag.Parse()
	for text := range strings.SplitSeq(*sizes, ",") {
		size, err := strconv.Atoi(text)
		if err != nil || size < 1 {
			return fmt.Errorf("-sizes: %q is not a number of events", text)
		}
		o.sizes = append(o.sizes, size)
	}
	for text := range strings.SplitSeq(*raids, ",") {
		var accounts, each int
		if _, err := fmt.Sscanf(text, "%dx%d", &accounts, &each); err != nil || accounts < 1 || each < 1 {
			return fmt.Errorf("-raids: %q is not like 100x3", text)
		}
		o.works = append(o.works, work{accounts, accounts * each})
	}
	if o.rounds < 1 || o.bigRoom < 100 || o.bigIndex < 2_000_000 {
		return fmt.Errorf("-rounds must be at least 1, -room 100 and -rows 2000000")
	}
	for word := range strings.SplitSeq(o.ways, ",") {
		if !slices.ContainsFunc(allWays, func(w way) bool { return isChosen(w, options{ways: word}) }) {
			return fmt.Errorf("-ways: %q is in none of these:%s", word, wayNames)
		}
	}
	if folder, err := os.Stat(filepath.Dir(o.chart)); err != nil || !folder.IsDir() {
		return fmt.Errorf("-chart: there is no folder %q", filepath.Dir(o.chart))
	}
	var chosen []part
	for name := range strings.SplitSeq(*only, ",") {
		i := slices.Index(names, name)
		if i < 0 {
			return fmt.Errorf("-only: %q is not one of %s", name, strings.Join(names, ", "))
		}
		chosen = append(chosen, parts[i])
	}

	fmt.Printf("%d cores, %s/%s, medians of %d rounds\n", runtime.NumCPU(), runtime.GOOS, runtime.GOARCH, o.rounds)
	testserver.KeepConnections()
	return testserver.Run(func(t testserver.T) {
		for _, p := range chosen {
			fmt.Printf("\n== %s\n", p.name)
			fmt.Printf("(%.0f s)\n", timed(func() { within(t, func(t testserver.T) { p.run(t, o) }) }).Seconds())
		}
	})
}

// section stops its servers when it ends, so that they cannot slow the next one.
type section struct {
	testserver.T
	cleanups []func()
}

func (s *section) Cleanup(cleanup func()) { s.cleanups = append(s.cleanups, cleanup) }

func within(t testserver.T, work func(testserver.T)) {
	s := &section{T: t}
	defer func() {
		for _, cleanup := range slices.Backward(s.cleanups) {
			cleanup()
		}
	}()
	work(s)
}
