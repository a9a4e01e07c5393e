package config

import (
	"time"

	file "pimd/internal/base/tomlfile"
)

// Mtrace is the [mtrace] table (RFC 8487).
type Mtrace struct {
	Enabled      bool       // answer the traces of others
	Clients      PrefixList // who may send a Query, besides the router itself; nobody when not set
	Neighbors    PrefixList // the PIM neighbors that may send a Request
	ReplyTimeout time.Duration
}

func (m *Mtrace) keys() []file.Field {
	return []file.Field{
		file.Key("enabled", &m.Enabled, flag),
		file.Key("clients", &m.Clients, unicastList),
		file.Key("neighbors", &m.Neighbors, unicastList),
		file.Key("reply_timeout", &m.ReplyTimeout, file.Duration(minResponse, 10*time.Second)),
	}
}
