package config

import "time"

// Where pimd looks unless told otherwise.
const (
	DefaultFile   = "/etc/pimd/pimd.toml"
	DefaultSocket = "/run/pimd/pimd.sock"
)

// Default returns the configuration of an empty file.
func Default() *Config {
	return &Config{
		Dataplane:     Auto,
		ControlSocket: DefaultSocket,
		Log:           Log{Level: "info", Format: "console"},
		// RFC 5059 sections 3.2, 4.1 and 5.
		RP:  RP{AdvertisePriority: 192, AdvertiseInterval: 60 * time.Second},
		BSR: BSR{Enabled: true, Global: true, Priority: 64, HashMaskLength: 126, Interval: 60 * time.Second},
		// RFC 7761 section 4.11.
		Timers: Timers{Keepalive: 210 * time.Second, RegisterSuppression: 60 * time.Second, RegisterProbe: 5 * time.Second},
		Limits: Limits{
			Routes:                500_000,
			RoutesPerInterface:    250_000,
			GroupsPerInterface:    125_000,
			SourcesPerInterface:   125_000,
			NeighborsPerInterface: 256,
			EmbeddedRPs:           20_000,
			BSREntries:            10_000,
			UpcallRate:            100_000,
			RegisterRate:          20_000,
			RegisterReceiveRate:   100_000,
		},
		Mtrace: Mtrace{Enabled: true, ReplyTimeout: 2 * time.Second},
		// Hold outlasts one Join period, in case the Join that our Hello triggers is lost.
		Restart: Restart{Hold: 70 * time.Second, Lapse: 210 * time.Second},
	}
}

// DefaultInterface returns the settings of an interface of which only the name is given.
func DefaultInterface(name string) Interface {
	return Interface{
		Name: name, PIM: true, MLD: true,
		// RFC 7761 sections 4.3.1, 4.5 and 4.11.
		DRPriority:       1,
		AssertPreference: -1,
		AssertMetric:     -1,
		HelloInterval:    30 * time.Second,
		JoinInterval:     60 * time.Second,
		PropagationDelay: 500 * time.Millisecond,
		OverrideInterval: 2500 * time.Millisecond,
		RequireHello:     true,
		BFDInterval:      300 * time.Millisecond,
		BFDMultiplier:    3,
		// RFC 9777 section 9.
		MLDVersion:                2,
		MLDv1Hosts:                true,
		Robustness:                2,
		QueryInterval:             125 * time.Second,
		QueryResponseInterval:     10 * time.Second,
		LastListenerQueryInterval: time.Second,
		// RFC 4605 section 3.
		RequireQuerier: true,
		// RFC 4286 section 3.1.
		MRD:         true,
		MRDInterval: 20 * time.Second,
	}
}
