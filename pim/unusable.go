package pim

// learnWithoutPacket follows a packet that the daemon cannot send on, or with
// strict_firewall may not. The trees are built all the same, for the kernel to forward on.
func (s *source) learnWithoutPacket(iif *link) {
	if iif != s.rpfInterface() {
		return
	}
	if s.switching() { // it would wait for a packet to compare
		s.traffic.switchover.state = switchoverDone
		s.touch()
		s.group.router.work.settle()
	}
	if s.registerState() == registerJoin && s.announcementDue() && s.mayRegister() {
		s.announce()
	}
}
