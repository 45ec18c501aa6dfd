/** Orders paths as people count: `part2` before `part10`, folder by folder. The same in every locale. */
export function compareNaturally(a: string, b: string): number {
  return compareTexts(sortKey(a), sortKey(b));
}

export function sortNaturally(paths: Iterable<string>): string[] {
  return [...paths]
    .map((path) => ({ path, key: sortKey(path) }))
    .sort((a, b) => compareTexts(a.key, b.key))
    .map(({ path }) => path);
}

/** Each number goes behind its count of digits, so that it may have any length. The path itself settles ties. */
function sortKey(path: string): string {
  const counted = (_: string, digits: string) => `0${String.fromCharCode(256 + digits.length)}${digits}`;
  const key = path.replace(/0*(\d+)/g, counted);
  return `${key.replace(/[/\\]/g, "\x01")}\0${path}`;
}

function compareTexts(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}
