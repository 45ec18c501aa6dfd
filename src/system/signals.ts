/**
 * Runs work with a signal that aborts when any of the others does. `AbortSignal.any` will not do on Node 20: each use
 * leaves something behind in a long-lived signal, and one that only a listener refers to can be collected unfired.
 */
export async function withAnySignal<T>(signals: AbortSignal[], work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const any = new AbortController();
  const abort = () => any.abort();
  if (signals.some(({ aborted }) => aborted)) abort();
  for (const signal of signals) signal.addEventListener("abort", abort);
  try {
    return await work(any.signal);
  } finally {
    for (const signal of signals) signal.removeEventListener("abort", abort);
  }
}
