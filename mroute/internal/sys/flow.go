package sys

import (
	"fmt"

	"pimd/mroute"
)

// CheckFlow refuses a flow that is never routed, for Set and Send.
func CheckFlow(flow mroute.Flow) error {
	if !flow.Routable() {
		return fmt.Errorf("%v is never routed", flow)
	}
	return nil
}
