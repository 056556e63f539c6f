package api_test

import (
	"encoding/json"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/stretchr/testify/require"
)

func TestOpenAPIFileIsValidAndRejectsWrongReplies(t *testing.T) {
	doc, err := openapi3.NewLoader().LoadFromFile("openapi.yaml")
	require.NoError(t, err)
	require.NoError(t, doc.Validate(t.Context()))

	const sweep = `"state":"done","entry":"api","by":"time","scope":"room","requester":"@moderator:example.org",
		"watching":false,"created_at":1,"matched":1,"redacted":0,"soft_failed":0,"skipped":0,"failed":0,"quarantined":0`
	for _, tc := range []struct {
		name, schema, reply string
		valid               bool
	}{
		{"a sweep", "Sweep", `{"id":"1","rooms":[],` + sweep + `}`, true},
		{"a sweep without an ID", "Sweep", `{"rooms":[],` + sweep + `}`, false},
		{"null for a list", "Sweep", `{"id":"1","rooms":null,` + sweep + `}`, false},
		{"an undocumented key", "Sweep", `{"id":"1","address":"x","rooms":[],` + sweep + `}`, false},
		{"a dry run", "DryRun", `{"dry_run":true,"senders":[],"rooms":[],` + sweep + `}`, true},
		{"a dry run with an ID", "DryRun", `{"id":"1","dry_run":true,"rooms":[],` + sweep + `}`, false},
		{"progress", "RedactedEvents", `{"is_more_events":true,"redacted_events":{"total":1,"soft_failed":0}}`, true},
		{"the end", "RedactedEvents", `{"is_more_events":false,"redacted_events":{"total":0,"soft_failed":0}}`, true},
		{"no progress", "RedactedEvents", `{"is_more_events":true,"redacted_events":{"total":0,"soft_failed":0}}`, false},
		{"an unknown code", "Error", `{"errcode":"M_FORBIDDEN","error":"No.","redactd.code":"NO"}`, false},
	} {
		t.Run(tc.name, func(t *testing.T) {
			var reply any
			require.NoError(t, json.Unmarshal([]byte(tc.reply), &reply))
			err := doc.Components.Schemas[tc.schema].Value.VisitJSON(reply)
			require.Equal(t, tc.valid, err == nil, "%v", err)
		})
	}
}
