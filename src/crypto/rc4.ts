/** RC4, which protects nothing. Rockchip's boot ROMs use it with a published key to scramble. */
export function rc4(key: Uint8Array, data: Uint8Array): Uint8Array {
  const state = Uint8Array.from({ length: 256 }, (_, i) => i);
  const swap = (a: number, b: number): void => void ([state[a], state[b]] = [state[b], state[a]]);
  for (let i = 0, j = 0; i < 256; i++) swap(i, j = (j + state[i] + key[i % key.length]) & 0xff);
  let [i, j] = [0, 0];
  return data.map((byte) => {
    i = (i + 1) & 0xff;
    swap(i, j = (j + state[i]) & 0xff);
    return byte ^ state[(state[i] + state[j]) & 0xff];
  });
}
