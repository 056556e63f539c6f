// Package metrics declares what redactd reports to Prometheus.
package metrics

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// Metrics is one process's set of measurements.
type Metrics struct {
	Registry   *prometheus.Registry
	IngestLag  prometheus.Gauge
	PushLag    prometheus.Gauge
	Ingested   prometheus.Counter
	QueueDepth prometheus.Gauge
	Redactions *prometheus.CounterVec
	WindowSize prometheus.Gauge
	Homeserver *prometheus.HistogramVec
}

// New returns a set with a registry of its own.
func New() *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	with := promauto.With(registry)
	m := &Metrics{
		Registry: registry,
		IngestLag: with.NewGauge(prometheus.GaugeOpts{
			Name: "redactd_ingest_lag_seconds", Help: "Age of the newest event of the last transaction when it was indexed.",
		}),
		PushLag: with.NewGauge(prometheus.GaugeOpts{
			Name: "redactd_push_lag_seconds", Help: "How far the homeserver's pushes are known to be behind, also when none arrive.",
		}),
		Ingested: with.NewCounter(prometheus.CounterOpts{
			Name: "redactd_ingested_events_total", Help: "Pushed events that were indexed, without repeats.",
		}),
		QueueDepth: with.NewGauge(prometheus.GaugeOpts{
			Name: "redactd_queue_depth", Help: "Events that this replica's running sweeps have selected and not yet sent.",
		}),
		Redactions: with.NewCounterVec(prometheus.CounterOpts{
			Name: "redactd_redactions_total", Help: "Redaction attempts by sweeps, by outcome.",
		}, []string{"outcome"}),
		WindowSize: with.NewGauge(prometheus.GaugeOpts{
			Name: "redactd_window_size", Help: "Redactions that this replica may have in flight.",
		}),
		Homeserver: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: "redactd_homeserver_request_seconds", Help: "Time that the homeserver took to answer redactd's own calls.",
		}, []string{"call"}),
	}
	for _, outcome := range []string{"redacted", "refused", "rate_limited", "error"} {
		m.Redactions.WithLabelValues(outcome)
	}
	return m
}
