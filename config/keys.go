package config

import (
	"math"
	"net/netip"
	"time"

	"pimd/internal/base/setting"
	file "pimd/internal/base/tomlfile"
	"pimd/mroute"
)

// The longest times that the messages can carry.
const (
	maxPeriod           = 18724 * time.Second // 3.5 times this is a Holdtime (RFC 7761 section 4.11)
	maxAdvertise        = 26213 * time.Second // 2.5 times this is one (RFC 5059 section 5)
	maxPropagationDelay = (1<<15 - 1) * time.Millisecond
	maxDelay            = (1<<16 - 1) * time.Millisecond
	maxTimer            = (1<<16 - 1) * time.Second
	maxQueryInterval    = 31744 * time.Second        // QQIC
	maxResponse         = 8387584 * time.Millisecond // Maximum Response Code
)

const minResponse = 100 * time.Millisecond

// keys declares the whole file.
func (c *Config) keys() []file.Field {
	return []file.Field{
		file.Key("dataplane", &c.Dataplane, file.OneOf(Auto, IP6MR, BPF)),
		file.Key("strict_firewall", &c.StrictFirewall, flag),
		file.Key("control_socket", &c.ControlSocket, file.String("a path").Where(setting.CheckSocketPath)),
		file.Key("vrf", &c.VRF, deviceName),
		file.Key("register_source", &c.RegisterSource, routable),
		file.Table("log",
			file.Key("level", &c.Log.Level, file.OneOf(setting.LogLevels...)),
			file.Key("format", &c.Log.Format, file.OneOf(setting.LogFormats...))),
		file.Table("metrics", file.Key("listen", &c.Metrics.Listen, file.AddrPort())),
		file.Tables("interface", &c.Interfaces, DefaultInterface(""), (*Interface).keys),
		file.Table("rp", c.RP.keys()...),
		file.Tables("static_rp", &c.StaticRPs, StaticRP{Groups: []netip.Prefix{allGroups}}, (*StaticRP).keys),
		file.Table("embedded_rp",
			file.Key("fff0", &c.EmbeddedRP.FFF0, flag),
			file.Key("groups", &c.EmbeddedRP.Groups, groupList),
			file.Key("rps", &c.EmbeddedRP.RPs, unicastList)),
		file.Table("ssm", file.Key("groups", &c.SSM.Groups, groupList)),
		file.Table("spt", file.Key("groups", &c.SPT.Groups, groupList)),
		file.Table("bsr", c.BSR.keys()...),
		file.Table("rpf",
			file.Key("table", &c.RPF.Table, file.Int[uint32](1, math.MaxUint32)),
			file.Tables("route", &c.RPF.Routes, RPFRoute{}, (*RPFRoute).keys)),
		file.Table("timers",
			file.Key("keepalive", &c.Timers.Keepalive, file.Duration(time.Second, maxTimer)),
			file.Key("register_suppression", &c.Timers.RegisterSuppression, file.Duration(time.Second, maxTimer)),
			file.Key("register_probe", &c.Timers.RegisterProbe, file.Duration(minResponse, time.Hour))),
		file.Table("limits", c.Limits.keys()...),
		file.Table("mtrace", c.Mtrace.keys()...),
		file.Table("restart",
			file.Key("hold", &c.Restart.Hold, file.Duration(0, maxTimer)),
			file.Key("lapse", &c.Restart.Lapse, file.Duration(time.Second, maxTimer))),
	}
}

func (i *Interface) keys() []file.Field {
	return []file.Field{
		file.Key("name", &i.Name, devicePattern).Required(),
		file.Key("pim", &i.PIM, flag),
		file.Key("mld", &i.MLD, flag),
		file.Key("passive", &i.Passive, flag),
		file.Key("boundary_scope", &i.BoundaryScope, scope),
		file.Key("bsr_border", &i.BSRBorder, flag),
		file.Key("neighbors", &i.Neighbors, unicastList),
		file.Key("join_groups", &i.JoinGroups, groupList),
		file.Key("join_sources", &i.JoinSources, unicastList),
		file.Key("mld_groups", &i.MLDGroups, groupList),
		file.Key("mld_sources", &i.MLDSources, unicastList),
		file.Tables("static_joins", &i.StaticJoins, mroute.Flow{}, flowKeys),
		file.Key("external_sources", &i.ExternalSources, setOf(unicastRange)),

		file.Key("dr_priority", &i.DRPriority, file.Int[uint32](0, math.MaxUint32)),
		file.Key("assert_preference", &i.AssertPreference, file.Int[int64](0, math.MaxInt32-1)),
		file.Key("assert_metric", &i.AssertMetric, file.Int[int64](0, math.MaxUint32-1)),
		file.Key("hello_interval", &i.HelloInterval, period),
		file.Key("join_interval", &i.JoinInterval, period),
		file.Key("propagation_delay", &i.PropagationDelay, file.Duration(0, maxPropagationDelay)),
		file.Key("override_interval", &i.OverrideInterval, file.Duration(0, maxDelay)),
		file.Key("require_hello", &i.RequireHello, flag),

		file.Key("bfd", &i.BFD, flag),
		file.Key("bfd_interval", &i.BFDInterval, file.Duration(10*time.Millisecond, 10*time.Second)),
		file.Key("bfd_multiplier", &i.BFDMultiplier, file.Int[uint8](1, math.MaxUint8)),

		file.Key("mld_version", &i.MLDVersion, file.Int(1, 2)),
		file.Key("robustness", &i.Robustness, file.Int(1, 7)),
		file.Key("query_interval", &i.QueryInterval, file.Duration(time.Second, maxQueryInterval)),
		file.Key("query_response_interval", &i.QueryResponseInterval, responseTime),
		file.Key("last_listener_query_interval", &i.LastListenerQueryInterval, responseTime),
		file.Key("mldv1_hosts", &i.MLDv1Hosts, flag),
		file.Key("immediate_leave", &i.ImmediateLeave, flag),
		file.Key("mld_proxy", &i.MLDProxy, flag),
		file.Key("require_querier", &i.RequireQuerier, flag),
		file.Key("mrd", &i.MRD, flag),
		file.Key("mrd_interval", &i.MRDInterval, file.Duration(4*time.Second, 180*time.Second)), // RFC 4286 section 3.1.1
		file.Tables("ssm_map", &i.SSMMaps, SSMMap{}, (*SSMMap).keys),
	}
}

func flowKeys(f *mroute.Flow) []file.Field {
	return []file.Field{
		file.Key("group", &f.Group, group).Required(),
		file.Key("source", &f.Source, routable),
	}
}

func (m *SSMMap) keys() []file.Field {
	return []file.Field{
		file.Key("groups", &m.Groups, groupList),
		file.Key("sources", &m.Sources, setOf(routable)).Required(),
	}
}

func (r *RP) keys() []file.Field {
	return []file.Field{
		file.Key("enabled", &r.Enabled, flag),
		file.Key("addresses", &r.Addresses, setOf(routable)),
		file.Key("groups", &r.Groups, groupList),
		file.Key("sources", &r.Sources, unicastList),
		file.Key("register_from", &r.RegisterFrom, unicastList),
		file.Key("join_from", &r.JoinFrom, unicastList),
		file.Key("advertise", &r.Advertise, groupRanges),
		file.Key("advertise_priority", &r.AdvertisePriority, priority),
		file.Key("advertise_interval", &r.AdvertiseInterval, file.Duration(time.Second, maxAdvertise)),
		file.Table("anycast",
			file.Key("local", &r.Anycast.Local, routable).Required(),
			file.Key("peers", &r.Anycast.Peers, setOf(routable))),
	}
}

func (s *StaticRP) keys() []file.Field {
	return []file.Field{
		file.Key("address", &s.Address, routable).Required(),
		file.Key("groups", &s.Groups, groupRanges),
	}
}

func (b *BSR) keys() []file.Field {
	return []file.Field{
		file.Key("enabled", &b.Enabled, flag),
		file.Key("accept", &b.Accept, unicastList),
		file.Key("candidate_rps", &b.CandidateRPs, unicastList),
		file.Key("candidate", &b.Candidate, routable),
		file.Key("global", &b.Global, flag),
		file.Key("scopes", &b.Scopes, setOf(scope)),
		file.Key("priority", &b.Priority, priority),
		file.Key("hash_mask_length", &b.HashMaskLength, file.Int[uint8](0, 128)),
		file.Key("interval", &b.Interval, period),
	}
}

func (r *RPFRoute) keys() []file.Field {
	return []file.Field{
		file.Key("prefix", &r.Prefix, unicastRange).Required(),
		file.Key("via", &r.Via, nextHop),
		file.Key("interface", &r.Interface, deviceName),
	}
}

func (l *Limits) keys() []file.Field {
	limit := file.Int(1, 100_000_000)
	return []file.Field{
		file.Key("routes", &l.Routes, limit),
		file.Key("routes_per_interface", &l.RoutesPerInterface, limit),
		file.Key("groups_per_interface", &l.GroupsPerInterface, limit),
		file.Key("sources_per_interface", &l.SourcesPerInterface, limit),
		file.Key("neighbors_per_interface", &l.NeighborsPerInterface, limit),
		file.Key("embedded_rps", &l.EmbeddedRPs, limit),
		file.Key("bsr_entries", &l.BSREntries, limit),
		file.Key("upcall_rate", &l.UpcallRate, limit),
		file.Key("register_rate", &l.RegisterRate, limit),
		file.Key("register_receive_rate", &l.RegisterReceiveRate, limit),
	}
}
