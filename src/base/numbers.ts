export const KIB = 1024;
export const MIB = 1024 * KIB;
export const GIB = 1024 * MIB;

/** Rounds up. Arithmetic rather than masks, since offsets pass 2^32. */
export function alignUp(value: number, alignment: number): number {
  return Math.ceil(value / alignment) * alignment;
}

export function isPowerOfTwo(value: number): boolean {
  return value >= 1 && 2 ** Math.round(Math.log2(value)) === value;
}

export function hex(value: number | bigint): string {
  return value < 0 ? `-0x${(-value).toString(16)}` : `0x${value.toString(16)}`;
}

/** A size or offset in both bases, for an error. */
export function bothBases(value: number): string {
  return `${hex(value)} (${value})`;
}

export function humanSize(bytes: number): string {
  const [unit, name] = ([[GIB, "GiB"], [MIB, "MiB"], [KIB, "KiB"]] as const)
    .find(([unit]) => bytes >= unit) ?? [1, "B"];
  return `${Number((bytes / unit).toFixed(1))} ${name}`;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** The largest of many values; spreading them into Math.max would overflow the stack. */
export function largest(values: Iterable<number>, floor = 0): number {
  let most = floor;
  for (const value of values) most = Math.max(most, value);
  return most;
}

const UNITS: Readonly<Record<string, bigint>> = { k: 1n << 10n, m: 1n << 20n, g: 1n << 30n };

/** Reads `4096`, `0x1000`, `4K` or `4 KiB`. A string result says why the text is not a number. */
export function parseQuantity(text: string): bigint | string {
  const plain = text.trim().replace(/(?<=[\da-f])_(?=[\da-f])/gi, "");
  if (/^0x[\da-f]+$/i.test(plain)) return BigInt(plain);
  if (/^0\d+$/.test(plain)) {
    const decimal = plain.replace(/^0+(?=\d)/, "");
    return `"${text}" could be octal, decimal or hexadecimal; write 0x${plain} or ${decimal}`;
  }
  const [, digits, unit, suffix] = /^(\d+)\s*(?:([kmg])(ib|b|i)?)?$/i.exec(plain) ?? [];
  if (!digits) return `"${text}" is not a number such as 4096, 0x1000, 4K or 64 MiB`;
  if (suffix?.toLowerCase() === "b") {
    const binary = `${digits} ${unit.toUpperCase()}iB`;
    return `"${text}" could count in thousands or in 1024s; write ${binary} or the exact number`;
  }
  return BigInt(digits) * (unit ? UNITS[unit.toLowerCase()] : 1n);
}
