package testserver

import (
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// workersFrame keeps nginx in one process and inside the homeserver's folder, and has it note who served what.
const workersFrame = `daemon off; master_process off; pid nginx.pid; error_log stderr;
events { worker_connections 1000; }
http {
	log_format served '$upstream_addr $request_method $request_uri';
	access_log served.log served;
	client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
	%s
}`

func (w *Workers) startNginx(t T) {
	t.Helper()
	h := w.home
	listen := strings.TrimPrefix(h.URL, "http://")
	config := h.write(t, "nginx.conf", fmt.Appendf(nil, workersFrame, w.DocumentedMap(t, listen)))
	startListener(t, listen, exec.Command(Program(t, "nginx"), "-p", h.dir, "-c", config, "-e", "stderr"))
}

// DocumentedMap returns the first nginx block of docs/workers.md, for these workers, with redactd's way in at listen.
func (w *Workers) DocumentedMap(t T, listen string) string {
	t.Helper()
	manual, err := os.ReadFile(filepath.Join(ModuleRoot(t), "docs", "workers.md"))
	check(t, err)
	_, block, _ := strings.Cut(string(manual), "```nginx\n")
	block, _, _ = strings.Cut(block, "```")
	for documented, own := range map[string]string{
		"127.0.0.1:8090;": listen,
		"127.0.0.1:8008;": w.addresses[MainProcess],
		"127.0.0.1:8081;": w.addresses[Creator],
		"127.0.0.1:8082;": w.addresses[Reader],
		"127.0.0.1:8083;": w.addresses[Media],
		"127.0.0.1:8084;": w.addresses[Pusher],
	} {
		if !strings.Contains(block, documented) {
			t.Fatalf("the first nginx block of docs/workers.md lacks %s", documented)
		}
		block = strings.ReplaceAll(block, documented, own+";")
	}
	return block
}

// Served counts the requests to Homeserver.URL that a process has answered, and whose "METHOD URI" holds part.
// Escapes count for nothing, as clients differ in what they escape.
func (w *Workers) Served(t T, name Worker, part string) (n int) {
	t.Helper()
	log, err := os.ReadFile(filepath.Join(w.home.dir, "served.log"))
	check(t, err)
	part, err = url.PathUnescape(part)
	check(t, err)
	for line := range strings.Lines(string(log)) {
		request, served := strings.CutPrefix(line, w.addresses[name]+" ")
		if request, err := url.PathUnescape(request); served && err == nil && strings.Contains(request, part) {
			n++
		}
	}
	return n
}
