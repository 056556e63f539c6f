package privatepg

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
)

// accountFor decides who runs the Postgres in home, and hands the folder to them.
// It returns nil for redactd's own user. Postgres refuses to run as root.
func accountFor(home string) (*syscall.Credential, error) {
	info, err := os.Lstat(home)
	if err != nil {
		return nil, err
	}
	if !info.IsDir() {
		// Root would give away whatever the link points to.
		return nil, fmt.Errorf("%s must be a folder, not a link: link or move the whole data folder instead", home)
	}
	owner := ownerOf(info)
	switch self := os.Geteuid(); {
	case self != 0 && int(owner.Uid) == self:
		return nil, nil
	case self != 0:
		return nil, fmt.Errorf("%s belongs to user ID %d, but redactd runs as %d: "+
			"run it as that user or as root, or change the folder's owner with chown -R", home, owner.Uid, self)
	case owner.Uid != 0:
		return owner, nil
	}
	account, err := unprivilegedAccount()
	if err != nil {
		return nil, err
	}
	return account, handOver(home, account)
}

func ownerOf(info fs.FileInfo) *syscall.Credential {
	stat := info.Sys().(*syscall.Stat_t)
	return &syscall.Credential{Uid: stat.Uid, Gid: stat.Gid}
}

func unprivilegedAccount() (*syscall.Credential, error) {
	for _, name := range []string{"postgres", "nobody"} {
		account, err := user.Lookup(name)
		if err != nil {
			continue
		}
		uid, uidErr := strconv.ParseUint(account.Uid, 10, 32)
		gid, gidErr := strconv.ParseUint(account.Gid, 10, 32)
		if uidErr == nil && gidErr == nil {
			return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}, nil
		}
	}
	return nil, errors.New("there is no postgres or nobody user to run Postgres, which refuses to run as root: " +
		"add one, or run redactd as an ordinary user")
}

// handOver is recursive, because root owns every file of a folder that it has copied or restored.
// The folder itself goes last, so that an interrupted run is repeated.
func handOver(home string, account *syscall.Credential) error {
	uid, gid := int(account.Uid), int(account.Gid)
	err := filepath.WalkDir(home, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || path == home {
			return err
		}
		return os.Lchown(path, uid, gid)
	})
	if err != nil {
		return err
	}
	return os.Chown(home, uid, gid)
}
