import { median } from "./contenders.ts";

/** Throughput, and the 99th percentile in ms. */
export type Load = { perSecond: number; p99: number };

/** Times one whole request in ms, and throws unless it is a 200. */
async function timeCall(
  url: string,
  headers: Record<string, string>,
): Promise<number> {
  const start = performance.now();
  const response = await fetch(url, { headers });
  await response.arrayBuffer();
  if (response.status !== 200) {
    throw new Error(`${url} answered ${response.status}`);
  }
  return performance.now() - start;
}

/**
 * Keeps 16 connections busy for a second at each URL in turn. Medians of five
 * turns, after one to warm up.
 */
export async function measureLoad(
  urls: string[],
  headers: Record<string, string>,
): Promise<Load[]> {
  const turns = urls.map((): Load[] => []);
  for (let turn = 0; turn <= 5; turn++) {
    for (const [index, url] of urls.entries()) {
      const times: number[] = [];
      const start = performance.now();
      await Promise.all(Array.from({ length: 16 }, async () => {
        while (performance.now() - start < 1000) {
          times.push(await timeCall(url, headers));
        }
      }));
      const perSecond = times.length / (performance.now() - start) * 1000;
      if (turn > 0) {
        turns[index].push({
          perSecond,
          p99: times.sort((a, b) => a - b)[Math.floor(times.length * 0.99)],
        });
      }
    }
  }
  return turns.map((loads) => ({
    perSecond: median(loads.map((load) => load.perSecond)),
    p99: median(loads.map((load) => load.p99)),
  }));
}
