package bpf

// The objects are committed, so that Go alone builds the project. Making them
// takes Debian bookworm's clang, llvm and libbpf-dev. The kernel's headers want
// an asm directory, and those of either architecture give the same bytes. Stack
// coloring would share slots in a way that the verifier refuses (see forward.c).

//go:generate go run github.com/cilium/ebpf/cmd/bpf2go -target bpfel,bpfeb -type layout -type cell -type reason -type record -type route forward forward.c -- -Wall -Werror -mllvm -no-stack-coloring -I/usr/include/x86_64-linux-gnu -I/usr/include/aarch64-linux-gnu
