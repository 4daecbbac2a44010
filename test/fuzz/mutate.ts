// Seeded changes to a sample, of the kinds that find faults in parsers.
import { Buffer } from "node:buffer";

/** Whole numbers below a bound, the same ones for the same seed (mulberry32). */
export function randomFrom(seed: number) {
  return (bound: number) => {
    seed = seed + 0x6d2b79f5 | 0;
    let t = Math.imul(seed ^ seed >>> 15, 1 | seed);
    t = t + Math.imul(t ^ t >>> 7, 61 | t) ^ t;
    return Math.floor(((t ^ t >>> 14) >>> 0) / 2 ** 32 * bound);
  };
}

const WORDS = [
  0,
  1,
  2,
  3,
  4,
  9,
  0x10,
  0x7f,
  0x100,
  0xffff,
  0x7fffffff,
  0x80000000,
  0xfffffffc,
  0xffffffff,
];
const TOKENS =
  (`{ } ; < > [ ] ( ) " ' \\ , : - & * # / /* \n \t 0 -1 0x 1e9 99999999999999999999 4294967295 ` +
    `null true <<: &a *a /incbin/ /include/ /delete-node/ /bits/ __proto__ constructor @ é \0`)
    .split(" ");

export function mutate(sample: Uint8Array, isText: boolean, random: (bound: number) => number) {
  let bytes = Buffer.from(sample);
  for (let count = 1 + random(1 + random(5)); count > 0 && bytes.length > 8; count--) {
    // Padding is most of a flash image, and little is learnt there.
    let at = random(bytes.length - 4);
    for (let tries = 0; tries < 8 && bytes.readUInt32BE(at) === 0xffffffff; tries++) {
      at = random(bytes.length - 4);
    }
    const splice = (removed: number, added: Uint8Array) =>
      bytes = Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)]);
    const from = random(bytes.length);
    const piece = Buffer.from(bytes.subarray(from, from + 1 + random(random(4) ? 16 : 400)));
    const aligned = at - at % 4;
    const word = () => random(3) ? WORDS[random(WORDS.length)] : random(bytes.length + 64);
    const changes = isText
      ? [
        () => splice(random(3), Buffer.from(TOKENS[random(TOKENS.length)])),
        () => splice(0, piece),
        () => splice(1 + random(12), new Uint8Array()),
        () => bytes[at] = 32 + random(95),
      ]
      : [
        () => bytes[at] ^= 1 << random(8),
        () => bytes[at] = random(256),
        () => bytes.writeUInt32BE(word(), aligned),
        () => bytes.writeUInt32LE(word(), aligned),
        () => bytes.writeUInt32BE(bytes.readUInt32BE(aligned) + random(17) - 8 >>> 0, aligned),
        () => piece.copy(bytes, at),
      ];
    const rare = [
      () => bytes = bytes.subarray(0, at),
      () => splice(0, piece),
      () => splice(piece.length, new Uint8Array()),
    ];
    (random(12) ? changes[random(changes.length)] : rare[random(rare.length)])();
  }
  return new Uint8Array(bytes);
}
