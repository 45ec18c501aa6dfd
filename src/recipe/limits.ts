/** Far above real use. They keep a mistaken or hostile recipe from using up time or memory. */
export const LIMITS = {
  fileBytes: 4 * 1024 * 1024,
  depth: 32,
  /** Keys and values, once aliases are followed and `each` has repeated its blocks. */
  values: 1_000_000,
  /** In all keys and values, once variables are filled in. */
  characters: 32_000_000,
  /** Of one `each` block. */
  passes: 10_000,
  allPasses: 40_000,
  sources: 10_000,
  sinks: 40_000,
  /** Half of a ring's cursors, since a reload may hold the old sinks and the new at once. */
  sinksOfSource: 256,
  /** Checking stops at this many errors. */
  errors: 200,
};
