// What a capture process needs from the kernel, loaded only where it is there.
export { receiveDescriptors } from "../system/linux/descriptor-channel.js";
export { duplicate } from "../system/linux/libc.js";
export { mapSharedMemory } from "../system/linux/shared-memory.js";
