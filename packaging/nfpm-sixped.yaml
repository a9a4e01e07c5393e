name: sixped
description: |-
  6PE router: IPv6 islands over an IPv4 MPLS core
  Exchanges labelled IPv6 routes by BGP (RFC 4798), and can give pimd a
  path across the core. Installing it starts nothing.
