//! The live source: probes in the kernel, and the devices that they watch.
