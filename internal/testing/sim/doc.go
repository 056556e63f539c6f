// Package sim runs the real engine, behind its real HTTP handlers and on real Postgres, through seeded bad days.
//
// A seed fixes the settings, the cast and every step of a history. Package memserver plays the homeserver, and
// package oracle judges the outcome. docs/simulation.md says how to run it and how to read a failure.
package sim
