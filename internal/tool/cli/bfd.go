package cli

import (
	"time"

	"pimd/internal/api"
	"pimd/internal/base/table"
	"pimd/internal/base/tomlfile"
)

// BFDColumns are those of `show bfd`.
var BFDColumns = []table.Column[api.BFDSession]{
	{Title: "interface", Cell: func(s api.BFDSession) string { return s.Interface }},
	{Title: "address", Cell: func(s api.BFDSession) string { return address(s.Address) }},
	{Title: "session", Cell: func(s api.BFDSession) string { return string(s.Role) }},
	{Title: "state", Cell: func(s api.BFDSession) string { return string(s.State) }},
	{Title: "since", Cell: func(s api.BFDSession) string { return span(s.Since) }},
	{Title: "interval", Cell: func(s api.BFDSession) string { return milliseconds(s.Interval) }},
	{Title: "detect", Cell: func(s api.BFDSession) string { return milliseconds(s.DetectionTime) }},
	{Title: "remote", Below: true, Cell: func(s api.BFDSession) string {
		return words(when(s.RemoteState == "" && s.Role != api.BFDListening, "silent"),
			when(s.RemoteState != api.BFDUp, string(s.RemoteState)), when(!s.IsNeighbor, "(no PIM neighbor)"))
	}},
	{Title: "failures", Below: true, Cell: func(s api.BFDSession) string {
		return when(s.Failures > 0, number(s.Failures)+", the last: "+s.LastFailure)
	}},
}

func milliseconds(s api.Seconds) string {
	return when(s > 0, tomlfile.FormatDuration(time.Duration(float64(s)*float64(time.Second)).Round(time.Millisecond)))
}
