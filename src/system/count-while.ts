/** How many of the first `most` items pass a test that holds for the first ones only. */
export function countWhile<Item>(items: readonly Item[], test: (item: Item) => boolean, most = items.length): number {
  let low = 0;
  for (let high = most; low < high; ) {
    const middle = (low + high) >>> 1;
    if (test(items[middle] as Item)) low = middle + 1;
    else high = middle;
  }
  return low;
}
