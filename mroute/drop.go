package mroute

// DropCause says why packets did not go where their entry sends them.
type DropCause uint8

const (
	// TooBig packets exceeded the MTU of an output, and their source was told.
	TooBig DropCause = iota + 1
	// Filtered packets were dropped by netfilter on their way to an output.
	Filtered
	// Hidden packets arrived, but another tc program kept them from the plane.
	Hidden
	// Unsplit packets came as one GSO or GRO batch, which the plane could not
	// split for the daemon. Their Upcall says Dropped.
	Unsplit
)

// Drop counts the packets of a flow that met the same fate on one interface.
type Drop struct {
	Cause   DropCause
	Flow            // zero if too many flows had drops to name them all
	IfIndex IfIndex // the output for TooBig and Filtered, else the input
	Packets uint64  // zero if another flow's Drop has counted them
	MTU     int     // the output's, for TooBig
	By      string  // the programs that run before the plane's, for Hidden
}
