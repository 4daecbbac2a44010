/** Runs `work` as if the machine had this many cores. */
export async function withCores<T>(count: number, work: () => T | Promise<T>) {
  Object.defineProperty(navigator, "hardwareConcurrency", { value: count, configurable: true });
  try {
    return await work();
  } finally {
    Reflect.deleteProperty(navigator, "hardwareConcurrency");
  }
}
