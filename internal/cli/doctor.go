package cli

import (
	"context"
	"fmt"

	"redactd/internal/doctor"
)

// Doctor runs the checks and prints each as it ends. It returns an error if any failed.
func Doctor(ctx context.Context, t Terminal, o doctor.Options) error {
	failures := 0
	for result := range doctor.Run(ctx, o) {
		if result.Status == doctor.Failed {
			failures++
		}
		if t.JSON {
			if err := sayJSON(t.Out, result); err != nil {
				return err
			}
			continue
		}
		status, advice := string(result.Status), "Hint"
		if result.Status == doctor.Failed {
			status, advice = "FAILED", "Fix"
		}
		say(t.Out, "%-8s %-13s %s", status, result.Name, result.Detail)
		if result.Fix != "" {
			say(t.Out, "%-22s %s: %s", "", advice, result.Fix)
		}
	}
	switch {
	case ctx.Err() != nil:
		return errInterrupted
	case failures > 0:
		return fmt.Errorf("%s failed", count(failures, "check"))
	}
	return nil
}
