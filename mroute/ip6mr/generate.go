package ip6mr

// The objects are committed, and made as those of the bpf plane are.

//go:generate go run github.com/cilium/ebpf/cmd/bpf2go -target bpfel,bpfeb filter filter.c -- -Wall -Werror -mllvm -no-stack-coloring -I/usr/include/x86_64-linux-gnu -I/usr/include/aarch64-linux-gnu
