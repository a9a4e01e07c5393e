# Debian's IPv4 daemon has the name pimd. Under that name, apt would "upgrade" to it.
name: pimd-ipv6
description: |-
  IPv6 multicast router: PIM-SM with embedded-RP, and MLD
  Routes source-specific and any-source multicast, with the kernel's
  multicast table or with eBPF. Installing it starts nothing.
# Both have a pimd.service, a pimd(8) and a pimd on the PATH.
conflicts: [pimd]
