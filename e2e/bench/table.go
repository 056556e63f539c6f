package main

import (
	"fmt"
	"os"
	"slices"
	"text/tabwriter"
)

// printOutcomes leaves out the ratios that have nothing to be compared with.
func printOutcomes(size int, outcomes []*outcome) {
	of := func(w way) outcome {
		if i := slices.IndexFunc(outcomes, func(out *outcome) bool { return out.name == w.name }); i >= 0 {
			return *outcomes[i]
		}
		return outcome{}
	}
	best, calmSend := median(of(clientLoop).rates), median(of(clientLoop).sends)
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "\n%d events\tevents/s\trange\tratio\tleft\tbystander's send\textremities after\tfillers\tSynapse busy\tredactd busy\n", size)
	for _, out := range outcomes {
		speed := "-"
		if best > 0 {
			speed = fmt.Sprintf("%.2f", median(out.rates)/best)
		}
		fmt.Fprintf(table, "%s\t%.1f\t%.1f-%.1f\t%s\t%d\t", out.name, median(out.rates), slices.Min(out.rates), slices.Max(out.rates), speed, out.left)
		if len(out.extremities) == 0 {
			fmt.Fprintln(table, "-\t-\t-\t-\t-")
			continue
		}
		fmt.Fprintf(table, "%s\t%d\t%d\t%.0f%%\t%.0f%%\n",
			ms(median(out.sends)), slices.Max(out.extremities), out.fillers, 100*median(out.synapseBusy), 100*median(out.redactdBusy))
	}
	_ = table.Flush()

	for _, out := range outcomes {
		if !out.ours {
			continue
		}
		fmt.Println(out.name)
		if slowdown := ratio(median(out.sends), calmSend); calmSend > 0 && len(out.sends) > 0 {
			verdict(slowdown <= 5, "within 5x", "  bystander's send %.1fx its time beside the client loop", slowdown)
		}
		verdict(slices.Max(out.extremities) <= 3 && out.fillers == 0, "at most 3, none", "  %d extremities afterwards, %d fillers", slices.Max(out.extremities), out.fillers)
		// Synapse looks for rooms to fill only every 5 minutes, so this is the sharper test. Further bans are branches of their own.
		if out.accomplices == 0 {
			verdict(out.mostDuring <= 10, "at most 10, above which Synapse may send fillers", "  up to %d extremities meanwhile", out.mostDuring)
		}
	}
}
