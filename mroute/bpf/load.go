package bpf

import (
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
)

// keptNames are the maps that outlive a process.
var keptNames = []string{
	forwardMapPimdCells, forwardMapPimdChunks, forwardMapPimdCounters, forwardMapPimdEntries, forwardMapPimdPorts, forwardMapPimdRing,
}

// keptMaps are the maps of an earlier process, by name.
type keptMaps map[string]*ebpf.Map

// Files returns the descriptors that let the next process adopt this plane
// without CAP_SYS_ADMIN. Their names differ, and the caller closes them.
func (p *Plane) Files() ([]*os.File, error) {
	m := p.objects.forwardMaps
	var files []*os.File
	for i, kept := range []*ebpf.Map{m.PimdCells, m.PimdChunks, m.PimdCounters, m.PimdEntries, m.PimdPorts, m.PimdRing} {
		file, err := sys.Export(kept.FD(), planeName+"-"+strconv.Itoa(i))
		if err != nil {
			for _, file := range files {
				file.Close()
			}
			return nil, err
		}
		files = append(files, file)
	}
	return files, nil
}

// load loads the program onto the maps of an earlier process if it can find
// and use them. That process's filters go on working until they are replaced.
func (p *Plane) load(inherited []*os.File) error {
	spec, err := loadForward()
	if err != nil {
		return err
	}
	leftovers, err := p.hooks.findAll()
	if err != nil {
		return err
	}
	kept := p.findMaps(spec, inherited, leftovers)
	defer kept.close()
	if kept != nil {
		spec = kept.sized(spec)
	}
	if err := spec.LoadAndAssign(&p.objects, &ebpf.CollectionOptions{MapReplacements: kept}); err != nil {
		return explainLoad(err)
	}
	p.undo.Add(p.objects.Close)
	if err := p.hooks.use(p.objects.PimdIngress, p.objects.PimdEgress); err != nil {
		return err
	}
	p.lists = newLists(p.objects.PimdChunks)
	if kept == nil {
		return errors.Join(p.hooks.detachAll(leftovers), p.writeCell(forwardCellCELL_VERSION, p.version()))
	}
	for index := range leftovers {
		p.ports[index] = nil
	}
	return errors.Join(p.adoptPorts(), p.adoptEntries())
}

func explainLoad(err error) error {
	if errors.Is(err, unix.EPERM) {
		// The library blames RLIMIT_MEMLOCK, which these kernels no longer apply.
		return fmt.Errorf("%w: loading a program needs CAP_BPF and CAP_NET_ADMIN outside any user namespace, and the bpf system call", os.ErrPermission)
	}
	return fmt.Errorf("loading the program, which needs Linux 6.1 or later: %w", err)
}

// version is what CELL_VERSION holds in maps that this plane may adopt.
func (p *Plane) version() uint64 {
	return uint64(crc32.ChecksumIEEE([]byte(p.hooks.instance)))<<32 | uint64(forwardLayoutLAYOUT_VERSION)
}

// findMaps returns nil if there are none to adopt.
func (p *Plane) findMaps(spec *ebpf.CollectionSpec, inherited []*os.File, leftovers map[mroute.IfIndex]programID) keptMaps {
	if len(leftovers) == 0 {
		return nil // the plane was purged, and what systemd still holds is stale
	}
	kept := inheritedMaps(inherited)
	if kept.usable(spec, p.version()) {
		return kept
	}
	kept.close()
	for _, program := range leftovers {
		if kept = mapsOf(program); kept.usable(spec, p.version()) {
			return kept
		}
		kept.close()
	}
	return nil
}

func inheritedMaps(files []*os.File) keptMaps {
	kept := keptMaps{}
	for _, file := range files {
		fd, err := sys.Duplicate(file)
		if err != nil {
			continue
		}
		if kind, _ := os.Readlink("/proc/self/fd/" + strconv.Itoa(fd)); !strings.HasSuffix(kind, ":bpf-map") {
			unix.Close(fd)
			continue
		}
		kept.add(ebpf.NewMapFromFD(fd))
	}
	return kept
}

// mapsOf finds nothing without CAP_SYS_ADMIN.
func mapsOf(id programID) keptMaps {
	program, err := ebpf.NewProgramFromID(id)
	if err != nil {
		return nil
	}
	defer program.Close()
	info, err := program.Info()
	if err != nil {
		return nil
	}
	kept := keptMaps{}
	ids, _ := info.MapIDs()
	for _, id := range ids {
		kept.add(ebpf.NewMapFromID(id))
	}
	return kept
}

func (k keptMaps) add(m *ebpf.Map, err error) {
	if err != nil {
		return
	}
	if info, err := m.Info(); err == nil && k[info.Name] == nil && slices.Contains(keptNames, info.Name) {
		k[info.Name] = m
	} else {
		m.Close()
	}
}

// sized returns a spec whose table is as large as the kept one has grown.
func (k keptMaps) sized(spec *ebpf.CollectionSpec) *ebpf.CollectionSpec {
	spec = spec.Copy()
	for _, name := range growingNames {
		if k[name] != nil {
			spec.Maps[name].MaxEntries = k[name].MaxEntries()
		}
	}
	return spec
}

func (k keptMaps) usable(spec *ebpf.CollectionSpec, version uint64) bool {
	spec = k.sized(spec)
	for _, name := range keptNames {
		if k[name] == nil || spec.Maps[name].Compatible(k[name]) != nil {
			return false
		}
	}
	var found uint64
	err := k[forwardMapPimdCells].Lookup(uint32(forwardCellCELL_VERSION), &found)
	return err == nil && found == version
}

func (k keptMaps) close() {
	for _, m := range k {
		m.Close()
	}
}
