/** `*`, or a test of one character. */
type Token = "*" | ((character: string) => boolean);

const TOKEN = /\[([!^]?)(\]?[^\]]*)\]|./gsu;
const MEMBER = /(.)(?:-(.))?/gsu;

export function hasWildcards(text: string): boolean {
  return /[*?]|\[.+\]/s.test(text);
}

/** Matches one file name against `*`, `?`, `[a-z]` and `[!a-z]`. As in a shell, only a dot matches a leading dot. */
export function namePattern(pattern: string): (name: string) => boolean {
  const tokens = [...pattern.matchAll(TOKEN)].map(([text, negated, members]): Token => {
    if (members) return characterClass(members, negated !== "");
    if (text === "*") return "*";
    return (character) => text === "?" || character === text;
  });
  return (name) => (!name.startsWith(".") || pattern.startsWith(".")) && matches(tokens, [...name]);
}

function characterClass(members: string, negated: boolean): Token {
  const ranges = [...members.matchAll(MEMBER)].map(([, low = "", high = low]) => ({ low, high }));
  return (character) => ranges.some(({ low, high }) => low <= character && character <= high) !== negated;
}

/** Goes back to the latest star only. A regular expression could take hours over a pattern with many. */
function matches(tokens: Token[], characters: string[]): boolean {
  let next = 0;
  let retry: { next: number; at: number } | undefined;
  for (let at = 0; at < characters.length; ) {
    const token = tokens[next];
    if (token === "*") {
      retry = { next: ++next, at };
    } else if (token?.(characters[at] ?? "")) {
      next++;
      at++;
    } else if (retry) {
      next = retry.next;
      at = ++retry.at;
    } else {
      return false;
    }
  }
  return tokens.slice(next).every((token) => token === "*");
}
