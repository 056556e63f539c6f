# `make dist` runs this from the top of the checkout, with BINARY, ARCH and VERSION set.
name: redactd
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: net
priority: optional
maintainer: redactd maintainers <root@localhost>
description: |
  Spam removal for Matrix homeservers
  An appservice that serves MSC4194, MSC3912 and MSC4293 beside an unmodified
  homeserver.
depends:
  - passwd
recommends:
  - ca-certificates
  # Needed only while database.url is empty.
  - postgresql
contents:
  - src: ${BINARY}
    dst: /usr/bin/redactd
    expand: true
    file_info: {mode: 0755}
  - src: packaging/redactd.service
    dst: /usr/lib/systemd/system/redactd.service
    file_info: {mode: 0644}
  - src: docs/*
    dst: /usr/share/doc/redactd/
    file_info: {mode: 0644}
  - src: api/openapi.yaml
    dst: /usr/share/doc/redactd/openapi.yaml
    file_info: {mode: 0644}
  # With this link the default data_dir is right for the service and for commands run by hand alike.
  - src: /var/lib/redactd
    dst: /etc/redactd/data
    type: symlink
    file_info: {mode: 0777}
scripts:
  postinstall: packaging/deb/postinst.sh
  preremove: packaging/deb/prerm.sh
  postremove: packaging/deb/postrm.sh
