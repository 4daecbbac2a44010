// A program that has installed the package. It must do the same in Deno and in Node.js.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { constants, privateDecrypt } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import * as fitseal from "fitseal";

const SHA256_INFO = "3031300d060960864801650304020105000420";

class FileSigner {
  key = readFileSync("keys/os.key");
  itself = this;

  async sign({ digest }) {
    const info = `00${SHA256_INFO}${Buffer.from(digest).toString("hex")}`;
    const block = Buffer.from(`0001${info.padStart(508, "f")}`, "hex");
    return await privateDecrypt({ key: this.key, padding: constants.RSA_NO_PADDING }, block);
  }
}

const steps = [];
const options = { keys: "public", output: "made", cache: false, signer: new FileSigner() };
const record = ({ step }) => steps.push(step) && options.signer;
const { outputs } = await fitseal.release({ ...options, onStep: record });
assert.ok(steps.includes("sign"));

const fit = readFileSync("made/kernel.itb");
fit[fit.indexOf(readFileSync("examples/small/kernel.txt"))] ^= 1;
writeFileSync("altered.itb", fit);
const reports = await Promise.all(
  ["made/kernel.itb", "altered.itb"].map((path) => fitseal.verify(path, { keys: "keys" })),
);
assert.deepEqual(reports.map(({ verdict }) => verdict), ["verified", "failed"]);

const refusal = await fitseal.list("absent").catch((error) => error);
assert.ok(refusal instanceof fitseal.FitsealError);

const own = { message: "the caller's own", signer: options.signer };
const onStep = () => {
  throw own;
};
for (const failing of [{ signer: { sign: () => Promise.reject(own) } }, { onStep }]) {
  await assert.rejects(fitseal.release({ ...options, ...failing }), (error) => error === own);
}

await fitseal.request({ keys: "public", output: "request" });
const answer = { keys: "keys", output: "response", confirm: () => Promise.resolve(false) };
await assert.rejects(fitseal.signRequest("request", answer), /nothing was signed/);

const exports = Object.keys(fitseal);
console.log(JSON.stringify({ exports, outputs, steps, reports, refusal: { ...refusal } }));
