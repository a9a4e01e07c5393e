package report

import "pimd/mroute"

// Observer is the function to which a protocol reports. It may be nil.
type Observer func(mroute.Event)

// Count adds one to a counter.
func (o Observer) Count(c *Counter, about About) { o.Add(c, 1, about) }

// Add adds n, which is above zero, to a counter.
func (o Observer) Add(c *Counter, n uint64, about About) {
	o.tell(mroute.Event{Name: c.Name, Count: n}, about)
}

// Event reports a routine change.
func (o Observer) Event(kind EventKind, about About) { o.tell(mroute.Event{Name: string(kind)}, about) }

// Notice reports a change that belongs in the log.
func (o Observer) Notice(kind EventKind, about About) {
	o.tell(mroute.Event{Name: string(kind), Notable: true}, about)
}

func (o Observer) tell(e mroute.Event, about About) {
	if o != nil {
		e.IfIndex, e.Flow, e.Peer = about.IfIndex, about.Flow, about.Peer
		o(e)
	}
}
