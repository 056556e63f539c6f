package main

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"redactd/internal/testing/testserver"
)

func median[T cmp.Ordered](values []T) T {
	if len(values) == 0 {
		return *new(T)
	}
	return slices.Sorted(slices.Values(values))[len(values)/2]
}

func timed(work func()) time.Duration {
	began := time.Now()
	work()
	return time.Since(began)
}

func ms(d time.Duration) string { return fmt.Sprintf("%.2f ms", d.Seconds()*1000) }

func ratio(a, b time.Duration) float64 { return a.Seconds() / b.Seconds() }

// verdict prints a figure beside its target. A miss is a result, and does not fail the run.
func verdict(met bool, target, format string, args ...any) {
	word := "met"
	if !met {
		word = "MISSED"
	}
	fmt.Printf("%s [%s: %s]\n", fmt.Sprintf(format, args...), word, target)
}

func must(t testserver.T, err error) {
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// poll is slow enough to take next to nothing from the server that is being timed.
func poll(t testserver.T, done func() bool) {
	for deadline := time.Now().Add(20 * time.Minute); !done(); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("the work did not finish in 20 minutes")
		}
	}
}
