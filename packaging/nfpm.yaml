# What all packages share. packaging/build fills in each @NAME@, and appends nfpm-PROGRAM.yaml.
arch: "@ARCH@"
version: "@VERSION@"
version_schema: none
maintainer: ${MAINTAINER}
license: MIT
section: net
priority: optional
rpm:
  buildhost: localhost
scripts:
  postinstall: scripts/postinstall
  preremove: scripts/preremove
  postremove: scripts/postremove
contents:
  - { src: tree/bin/*, dst: /usr/bin/ }
  - { src: tree/etc/@PROGRAM@/*, dst: /etc/@PROGRAM@/, type: config|noreplace }
  - { src: tree/lib/systemd/system/*, dst: /usr/lib/systemd/system/ }
  - { src: tree/share/man, dst: /usr/share/man, type: tree }
  - { src: tree/share/bash-completion/completions/*, dst: /usr/share/bash-completion/completions/ }
  - { src: tree/share/fish/vendor_completions.d/*, dst: /usr/share/fish/vendor_completions.d/ }
  - { src: tree/share/zsh/site-functions/*, dst: /usr/share/zsh/vendor-completions/, packager: deb }
  - { src: tree/share/zsh/site-functions/*, dst: /usr/share/zsh/site-functions/, packager: rpm }
  - { src: tree/share/doc/@PACKAGE@, dst: /usr/share/doc/@PACKAGE@, type: tree }
  - { src: lintian-overrides, dst: /usr/share/lintian/overrides/@PACKAGE@, packager: deb, file_info: { mode: 0644 } }
  - { dst: /etc/@PROGRAM@, type: dir }
