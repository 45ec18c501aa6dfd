import { hasFastPath } from "../system/platform.js";

/** The guarantees that are weaker on this host than with Linux's shared memory and batched system calls. */
export function weakerGuarantees(): string[] {
  if (hasFastPath()) return [];
  return [
    "a capture process that is killed loses what its buffer held and what arrives until it is replaced",
    "a file or recording source fails when its capture process is killed",
    "a source that moves to another process starts anew there, and may miss datagrams",
    "datagrams that the kernel drops are not counted",
    "arrival times are taken when a datagram is read, not by the kernel",
    "the highest UDP rate is several times lower, and gro and mtu have no effect",
  ];
}
