# Turns pimd.service into pimd@.service, which has a config and a socket for each name.
s|^Description=.*|& for %i|
s|/etc/pimd/pimd\.toml|/etc/pimd/%i.toml|
s|/run/pimd/|/run/pimd-%i/|
s|^RuntimeDirectory=pimd$|&-%i|
# Its VRF or namespace has to exist.
s|^After=network\.target$|Wants=network-online.target\nAfter=network-online.target|
