//go:build compat

package compat

import (
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// packaged is the .deb on a Debian of its own, beside a Synapse.
type packaged struct {
	*debian
	*scene
	// redactd is never started: it lends its address to the one that systemd runs.
	redactd *testserver.Redactd
	cleared []id.UserID
}

func TestTheDebUnderSystemdFromInstallToRemoval(t *testing.T) {
	t.Parallel()
	p := &packaged{debian: bootDebian(t), scene: &scene{Stack: testserver.Dedicated(t, testserver.Options{Bare: true})}}
	for _, version := range []string{"1.0.0", "1.0.1"} {
		runIn(t, testserver.ModuleRoot(t), "make", "dist", "ARCHES="+runtime.GOARCH, "VERSION="+version, "DIST="+filepath.Join(p.shared, version))
	}
	for _, step := range []struct {
		name string
		run  func(*testing.T)
	}{
		{"the documented steps start it", p.setUp},
		{"it is confined", p.isConfined},
		{"it comes back after kill -9", p.survivesKills},
		{"it stops cleanly and starts at boot", p.stopsCleanly},
		{"an upgrade restarts it only if it runs", p.upgrades},
		{"the documented backup can be restored", p.restores},
		{"a data folder elsewhere needs only the documented setting", p.movesItsData},
		{"removal keeps the settings and the data", p.isRemoved},
	} {
		t.Log(step.name)
		step.run(t)
	}
}

func (p *packaged) install(version string) string {
	return p.run("sudo apt install --yes --reinstall /mnt/" + version + "/redactd_*.deb")
}

func (p *packaged) property(name string) string {
	return p.run("systemctl show redactd --value --property " + name)
}

// serves has the service clear a new spammer, and finds all the earlier ones in its audit log.
func (p *packaged) serves(t *testing.T) {
	t.Helper()
	testserver.Until(t, func() error { return p.redactd.Do(http.MethodGet, "/readyz", nil).Failure() })
	moderator, spammer := p.moderator.Via(p.redactd), p.User("spammer")
	spammer.Join(p.room)
	spam := spammer.Flood(p.room, 3)
	// The ban goes straight to Synapse, so only a push can tell redactd of it.
	p.moderator.BanWithFlag(p.room, spammer.ID)
	p.moderator.AwaitRedacted(p.room, spam...)

	audit := moderator.Must(http.MethodGet, testserver.Path("/_redactd/v1/audit?room_id=%s", p.room), nil)
	for _, earlier := range p.cleared {
		require.Contains(t, string(audit.Body), earlier.String())
	}
	p.cleared = append(p.cleared, spammer.ID)
	p.awaitSweeps(t)
}

func (p *packaged) awaitSweeps(t *testing.T) {
	t.Helper()
	for _, sweep := range p.moderator.Via(p.redactd).Must(http.MethodGet, "/_redactd/v1/sweeps", nil).Get("sweeps.#.id").Array() {
		awaitSweepEnd(t, p.moderator.Via(p.redactd), sweep.String())
	}
}

func (p *packaged) setUp(t *testing.T) {
	assert.Contains(t, p.install("1.0.0"), "sudo redactd init --dir /etc/redactd")
	assert.Equal(t, "inactive disabled", p.property("ActiveState")+" "+p.property("UnitFileState"), "it has no settings yet")
	p.run("sudo redactd init --dir /etc/redactd --homeserver http://127.0.0.1:8008 --server-name " + p.Home.Name)

	p.redactd = p.NewRedactd()
	registration := p.run("cat /etc/redactd/registration.yaml")
	require.Contains(t, registration, "http://127.0.0.1:29330")
	registration = strings.ReplaceAll(registration, "http://127.0.0.1:29330", p.redactd.URL)
	require.NoError(t, os.WriteFile(filepath.Join(p.redactd.Dir, "registration.yaml"), []byte(registration), 0o600))
	p.Home.Restart(t)
	p.bringIn(p.Home.URL, "127.0.0.1:8008")
	p.bringOut("127.0.0.1:29330", p.redactd.URL)

	p.run("sudo systemctl enable --now redactd")
	p.moderator = p.User("moderator")
	p.room = p.moderator.CreateRoom()
	p.serves(t)
	assert.Contains(t, p.run("sudo redactd doctor --config /etc/redactd/config.yaml"), "the private database in /etc/redactd/data answers")
	assert.Equal(t, http.StatusOK, p.redactd.Do(http.MethodGet, "/_redactd/", nil).Status)
	assert.Contains(t, p.run("journalctl -u redactd"), "redactd is serving")
	assert.Equal(t, "0", p.property("NRestarts"))
}

const postmaster = "$(head -n 1 /var/lib/redactd/postgres/cluster/postmaster.pid)"

// isConfined looks at the processes themselves, because in a container systemd leaves out what it cannot set up.
func (p *packaged) isConfined(t *testing.T) {
	assert.Equal(t, "redactd 700\nredactd 700\nredactd 600\nredactd 600",
		p.run("stat --format '%U %a' /var/lib/redactd /etc/redactd /etc/redactd/*.yaml"))
	p.run("touch /home/secret /tmp/secret")
	for _, pid := range []string{p.property("MainPID"), p.run("echo " + postmaster)} {
		assert.Equal(t, "redactd", p.run("stat --format %U /proc/"+pid))
		status := p.run("cat /proc/" + pid + "/status")
		assert.Contains(t, status, "CapBnd:\t0000000000000000")
		assert.Contains(t, status, "NoNewPrivs:\t1")
		filters := "sed -n 's/^Seccomp_filters:\t//p' /proc/"
		p.run("test $(" + filters + pid + "/status) -gt $(" + filters + "self/status)")

		root := "/proc/" + pid + "/root"
		assert.Empty(t, p.run("find "+root+"/home "+root+"/tmp -name secret"))
		for _, folder := range []string{"/etc/redactd", "/usr/bin", "/var/lib"} {
			out, _ := p.try("touch " + root + folder + "/written")
			assert.Contains(t, out, "Read-only file system", folder)
		}
	}
}

func (p *packaged) survivesKills(t *testing.T) {
	p.run("kill -9 " + p.property("MainPID"))
	p.await("systemctl show redactd --value --property NRestarts", "1")
	p.serves(t)

	p.run("kill -9 " + postmaster)
	p.serves(t)
	assert.Equal(t, "1", p.property("NRestarts"), "redactd starts its Postgres again by itself")
}

func (p *packaged) requireStopped(t *testing.T) {
	t.Helper()
	require.Equal(t, "inactive", p.property("ActiveState"))
	require.Empty(t, p.run("find /proc -maxdepth 1 -user redactd"), "no process is left")
	require.Regexp(t, `cluster state: +shut down\n`, p.run("/usr/lib/postgresql/*/bin/pg_controldata /var/lib/redactd/postgres/cluster"))
}

func (p *packaged) stopsCleanly(t *testing.T) {
	p.run("sudo systemctl stop redactd")
	p.requireStopped(t)
	assert.Equal(t, "success", p.property("Result"))

	// This starts what a boot does.
	p.run("systemctl start multi-user.target")
	p.serves(t)
}

func (p *packaged) upgrades(t *testing.T) {
	settings := p.run("cat /etc/redactd/*.yaml")
	assert.NotContains(t, p.install("1.0.1"), "To set redactd up")
	p.serves(t)
	assert.Contains(t, p.run("/proc/"+p.property("MainPID")+"/exe version"), "redactd 1.0.1 ")
	assert.Equal(t, "enabled", p.property("UnitFileState"))

	p.run("sudo systemctl stop redactd")
	p.install("1.0.1")
	p.requireStopped(t)
	assert.Equal(t, settings, p.run("cat /etc/redactd/*.yaml"))
	p.run("sudo systemctl start redactd")
	p.serves(t)
}

// documentedCommands returns the block in docs/operations.md that holds the words.
func documentedCommands(t *testing.T, words string) string {
	t.Helper()
	for _, rest := range strings.Split(manualPage(t, "operations.md"), "```sh\n")[1:] {
		if block, _, _ := strings.Cut(rest, "```"); strings.Contains(block, words) {
			return block
		}
	}
	t.Fatalf("no commands in operations.md hold %q", words)
	return ""
}

func (p *packaged) restores(t *testing.T) {
	p.run("cd /root\n" + documentedCommands(t, "pg_dump -h /var/lib/redactd"))
	p.run("sudo systemctl stop redactd")
	major := p.run("ls /usr/lib/postgresql")
	p.run("cd /root\n" + strings.Replace(documentedCommands(t, "initdb -D cluster"), "/postgresql/15/", "/postgresql/"+major+"/", 1))
	p.run("rm -r /root/redactd.dump /var/lib/redactd/postgres/cluster.old; sudo systemctl start redactd")
	p.serves(t)
}

func (p *packaged) movesItsData(t *testing.T) {
	p.run(`sudo systemctl stop redactd
		install -d -o redactd -g redactd -m 0700 /srv/redactd
		mv /var/lib/redactd/* /srv/redactd/
		mkdir /etc/systemd/system/redactd.service.d
		printf '%s\n' [Service] Environment=REDACTD_DATABASE_DATA_DIR=/srv/redactd ReadWritePaths=/srv/redactd \
			>/etc/systemd/system/redactd.service.d/override.conf
		systemctl daemon-reload
		sudo systemctl start redactd`)
	p.serves(t)
	p.run(`sudo systemctl stop redactd
		mv /srv/redactd/* /var/lib/redactd/
		rmdir /srv/redactd
		systemctl revert redactd
		sudo systemctl start redactd`)
	p.serves(t)
}

func (p *packaged) isRemoved(t *testing.T) {
	p.run("sudo apt remove --yes redactd")
	p.requireStopped(t)
	assert.Equal(t, "not-found", p.property("LoadState"))
	p.install("1.0.1")
	p.run("sudo systemctl enable --now redactd")
	p.serves(t)

	assert.Contains(t, p.run("sudo apt purge --yes redactd"), "kept in /etc/redactd and /var/lib/redactd")
	p.requireStopped(t)
	p.run("test -s /etc/redactd/registration.yaml")
	p.run("sudo rm -r /etc/redactd /var/lib/redactd && sudo userdel redactd")
	assert.Empty(t, p.run("find / -xdev '(' -name 'redactd*' -o -nouser -o -nogroup ')'; getent group redactd || true"))
}
