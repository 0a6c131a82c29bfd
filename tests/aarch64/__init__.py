"""The core, cross-compiled for aarch64 and run under qemu: `make aarch64`."""
