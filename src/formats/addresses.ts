// IP addresses as the 16 bytes that `ADDRESS_BYTES` holds.

/** Where the parts of `ADDRESS_BYTES` start. */
export const AddressPart = { sender: 0, destination: 16, senderPort: 32, destinationPort: 34 } as const;

export function isIpv4(bytes: Buffer, at = 0): boolean {
  return bytes.readUInt32BE(at + 8) === 0xffff && bytes.readUInt32BE(at) === 0 && bytes.readUInt32BE(at + 4) === 0;
}

export function setIpv4(addresses: Buffer, at: number, address: number): void {
  addresses.writeUInt32BE(0, at);
  addresses.writeUInt32BE(0, at + 4);
  addresses.writeUInt32BE(0xffff, at + 8);
  addresses.writeUInt32BE(address, at + 12);
}

/** Dotted IPv4, or IPv6 in its shortest form. */
export function formatIp(bytes: Buffer, at = 0): string {
  if (isIpv4(bytes, at)) return bytes.subarray(at + 12, at + 16).join(".");
  const groups = Array.from({ length: 8 }, (_, group) => bytes.readUInt16BE(at + group * 2).toString(16));
  return normalIp(groups.join(":"));
}

/** The text that `formatIp` gives for the same address. */
export function normalIp(text: string): string {
  const url = `http://[${text.replace(/^\[|\]$|%.*/g, "")}]`;
  return URL.canParse(url) ? new URL(url).hostname.slice(1, -1) : text;
}

/** `239.1.1.1:5004` or `[ff02::1]:5004`. */
export function formatFlow({ address, port }: { address?: string; port: number }): string {
  if (address === undefined) return String(port);
  return address.includes(":") ? `[${address}]:${port}` : `${address}:${port}`;
}
