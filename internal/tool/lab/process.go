package lab

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Process is a program that runs in a node. It is killed when the lab closes
// or this process ends.
type Process struct {
	cmd    *exec.Cmd
	output transcript
	done   chan struct{}
	err    error
}

// Start starts a program in the node.
func (n *Node) Start(program string, args ...string) (*Process, error) {
	return n.Command(exec.Command(program, args...))
}

// Run runs a program in the node to its end, and returns its output.
func (n *Node) Run(program string, args ...string) (string, error) {
	p, err := n.Start(program, args...)
	if err != nil {
		return "", err
	}
	if err := p.Wait(); err != nil {
		return p.Output(), fmt.Errorf("%s on %s: %w: %s", p.cmd, n.Name, err, p.Output())
	}
	return p.Output(), nil
}

// Command starts a prepared command in the node. Its Stdout and Stderr, where
// nil, go to Process.Output.
func (n *Node) Command(cmd *exec.Cmd) (*Process, error) {
	p := &Process{cmd: cmd, done: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.output
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &p.output
	}
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	// In a group of its own it hears no Ctrl-C, which is for the lab's owner.
	cmd.SysProcAttr.Setpgid, cmd.SysProcAttr.Pdeathsig = true, syscall.SIGKILL
	cmd.WaitDelay = 5 * time.Second // for a grandchild that holds the output open

	started := make(chan struct{})
	go func() {
		defer close(p.done)
		// Pdeathsig follows the thread, so Do holds it for the child's whole life.
		p.err = n.Do(func() error {
			if err := cmd.Start(); err != nil {
				return err
			}
			close(started)
			return cmd.Wait()
		})
	}()
	select {
	case <-started:
	case <-p.done:
		if cmd.Process == nil {
			return nil, fmt.Errorf("start on %s: %w", n.Name, p.err)
		}
	}
	n.onClose(p.Kill)
	return p, nil
}

// Pid returns the process ID.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Signal sends a signal. For SIGSTOP it waits until every thread has stopped, which on a busy machine takes a while.
func (p *Process) Signal(sig os.Signal) error {
	if err := p.cmd.Process.Signal(sig); err != nil || sig != syscall.SIGSTOP {
		return err
	}
	var info unix.Siginfo
	for {
		err := unix.Waitid(unix.P_PID, p.Pid(), &info, unix.WSTOPPED|unix.WEXITED|unix.WNOWAIT, nil)
		if !errors.Is(err, unix.EINTR) {
			return os.NewSyscallError("waitid", err)
		}
	}
}

// Done is closed when the process has ended.
func (p *Process) Done() <-chan struct{} { return p.done }

// Wait waits for the end of the process and returns what exec.Cmd.Wait did.
func (p *Process) Wait() error {
	<-p.done
	return p.err
}

// Kill ends the process and its group with SIGKILL, and waits.
func (p *Process) Kill() {
	if p.Signal(syscall.Signal(0)) == nil { // not yet reaped, so the ID is still its own
		_ = syscall.Kill(-p.Pid(), syscall.SIGKILL)
		_ = p.Signal(syscall.SIGKILL) // it may have left the group
	}
	<-p.done
}

// Output returns what the process has written so far.
func (p *Process) Output() string {
	p.output.mu.Lock()
	defer p.output.mu.Unlock()
	return p.output.text.String()
}

type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (t *transcript) Write(b []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(b)
}
