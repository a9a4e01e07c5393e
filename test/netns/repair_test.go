package netns

import (
	"testing"

	"pimd/internal/tool/probe"
	"pimd/test/rig"
)

func TestWhatSomeoneElseChangesIsRepaired(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		src, router, dst := oneRouter(r)
		d := r.Start(router, rig.RPRole).Await()
		source, in, out := src.Addr(), router.To(src), router.To(dst)
		changed := tune(r, src, dst, ssm, 6000)
		untouched := tune(r, src, dst, ssm.Next(), 6001)
		// Its source is silent, so that no upcall can reveal the deletion.
		deleted := ssm.Next().Next()
		waiting := r.ListenWith(dst, probe.ListenOptions{Group: deleted, Source: source, Port: 6002})
		d.AwaitTree(source, deleted)

		someone := r.Tamper(router)
		r.Must(someone.Set(source, ssm, in, nil), someone.Delete(source, deleted), someone.Set(source, rig.Group, in, out))
		d.AwaitCounter("kernel_entries_repaired", 3)
		changed.resume()
		expectSilence(r, r.Send(src, rig.Group), out)
		relayed := d.Counter("data_relayed")
		r.SendWith(src, probe.SendOptions{Group: deleted, Port: 6002, Count: 10})
		waiting.ExpectOnce(0, 10)
		changed.expectWhole()
		untouched.expectWhole()
		if repaired, more := d.Counter("kernel_entries_repaired"), d.Counter("data_relayed")-relayed; repaired != 3 || more != 0 {
			t.Errorf("%d entries were repaired, and %d packets found none", repaired, more)
		}

		r.Must(someone.Unhook(in), someone.Unhook(out))
		changed.resume()
		changed.expectWhole()
	})
}
