// Package systemd talks to the service manager. Without one, every call does
// nothing and succeeds.
package systemd

import (
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"pimd/internal/base/printable"
)

// Managed reports whether a service manager listens to this process.
func Managed() bool { return os.Getenv("NOTIFY_SOCKET") != "" }

// Ready says that starting or reloading has finished.
func Ready() error { return notify(daemon.SdNotifyReady) }

// Reloading says that a reload has begun. Ready must follow, even if it fails.
func Reloading() error {
	return notify(daemon.SdNotifyReloading + "\n" + daemon.SdNotifyMonotonicUsec())
}

// Stopping says that the process is about to end.
func Stopping() error { return notify(daemon.SdNotifyStopping) }

// Extend asks for at least that much more time to start.
func Extend(by time.Duration) error {
	return notify("EXTEND_TIMEOUT_USEC=" + strconv.FormatInt(by.Microseconds(), 10))
}

// Status sets the line that `systemctl status` shows.
func Status(line string) error { return notify("STATUS=" + printable.Escape(line)) }

// WatchdogInterval returns how often to call Ping, or zero without a watchdog.
// It is a third of the timeout, so one late ping does no harm.
func WatchdogInterval() time.Duration {
	timeout, err := daemon.SdWatchdogEnabled(false)
	if err != nil {
		return 0
	}
	return timeout / 3
}

// Ping tells the watchdog that the process is alive.
func Ping() error { return notify(daemon.SdNotifyWatchdog) }

func notify(state string) error {
	if _, err := daemon.SdNotify(false, state); err != nil {
		return fmt.Errorf("notify systemd: %w", err)
	}
	return nil
}
