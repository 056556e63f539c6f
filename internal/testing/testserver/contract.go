package testserver

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"path/filepath"
	"strings"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
)

var lazyContract lazy[*openapi3.T]

func loadContract(t T) *openapi3.T {
	t.Helper()
	return lazyContract.get(t, func(t T) *openapi3.T {
		contract, err := openapi3.NewLoader().LoadFromFile(filepath.Join(ModuleRoot(t), "api", "openapi.yaml"))
		check(t, err)
		// This also compiles the patterns, which parallel tests would otherwise race to do.
		check(t, contract.Validate(context.Background()))
		return contract
	})
}

// contractChecker fails the test for any reply from redactd that its OpenAPI file does not allow.
type contractChecker struct {
	t        T
	contract *openapi3.T
}

func (c *contractChecker) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := loopback.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	route := c.route(req)
	if route == nil {
		if strings.HasPrefix(req.URL.Path, "/_redactd/v1/") && req.Method != http.MethodOptions && resp.StatusCode/100 == 2 {
			c.t.Errorf("%s %s is served, but is not in openapi.yaml", req.Method, req.URL.Path)
		}
		return resp, nil
	}
	body, err := io.ReadAll(resp.Body)
	_ = resp.Body.Close()
	if err != nil {
		return nil, err
	}
	resp.Body = io.NopCloser(bytes.NewReader(body))
	if resp.Header.Get("Content-Encoding") != "" {
		return resp, nil // Only the homeserver compresses.
	}
	reply := &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{Request: req, Route: route},
		Status:                 resp.StatusCode,
		Header:                 resp.Header,
		Options:                &openapi3filter.Options{IncludeResponseStatus: true},
	}
	if err := openapi3filter.ValidateResponse(context.Background(), reply.SetBodyBytes(body)); err != nil {
		c.t.Errorf("%s %s: %d %.500s\nis against openapi.yaml: %.500s", req.Method, route.Path, resp.StatusCode, body, err.Error())
	}
	return resp, nil
}

// route matches the escaped path, because IDs can hold slashes.
func (c *contractChecker) route(req *http.Request) *routers.Route {
	segments := strings.Split(req.URL.EscapedPath(), "/")
	for _, template := range c.contract.Paths.InMatchingOrder() {
		item := c.contract.Paths.Value(template)
		if operation := item.Operations()[req.Method]; operation != nil && fits(segments, strings.Split(template, "/")) {
			return &routers.Route{Spec: c.contract, Path: template, PathItem: item, Method: req.Method, Operation: operation}
		}
	}
	return nil
}

func fits(segments, template []string) bool {
	if len(segments) != len(template) {
		return false
	}
	for i, want := range template {
		isParameter := strings.HasPrefix(want, "{") && segments[i] != ""
		if want != segments[i] && !isParameter {
			return false
		}
	}
	return true
}
