/** Spreads the bits of a 32-bit number. */
export function mix(value) {
  let bits = Math.imul(value ^ (value >>> 16), 0x21f0aaad);
  bits = Math.imul(bits ^ (bits >>> 15), 0x735a2d97);
  return (bits ^ (bits >>> 15)) >>> 0;
}

export function seeded(seed) {
  let state = mix(seed);
  function between(least, most) {
    state = (state + 0x9e3779b9) >>> 0;
    return least + (mix(state) % (most - least + 1));
  }
  return {
    between,
    oneIn: (count) => between(1, count) === 1,
    pick: (choices) => choices[between(0, choices.length - 1)],
    shuffled: (items) =>
      items
        .map((item) => ({ item, rank: between(0, 1e9) }))
        .sort((a, b) => a.rank - b.rank)
        .map(({ item }) => item),
  };
}
