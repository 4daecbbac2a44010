import assert from "node:assert/strict";
import { createPrivateKey } from "node:crypto";
import { utf8 } from "../../src/bytes/encoding.ts";
import { BLOCK, Source } from "../../src/bytes/source.ts";
import { encryptCbc } from "../../src/crypto/aes.ts";
import { digestBytes } from "../../src/crypto/digest.ts";
import { derEcdsaSignature, signEcdsa } from "../../src/crypto/ecdsa.ts";
import { isRsa, publicKeyOf } from "../../src/crypto/public_key.ts";
import { KEY_KINDS, PADDINGS, SIGNATURE_HASHES } from "../../src/crypto/scheme.ts";
import { signDigest, storedForm, verifyDigest } from "../../src/crypto/signature.ts";
import { testWith } from "../support/programs.ts";
import { opensslKey } from "../support/trees.ts";
import { noise, Workspace } from "../support/workspace.ts";

Deno.test("the CRCs have their catalogued check values", () => {
  assert.equal(digestBytes("crc16-ccitt", utf8("1234"), utf8("56789")).toHex(), "31c3");
  assert.equal(digestBytes("crc32", utf8("1234"), utf8("56789")).toHex(), "cbf43926");
});

Deno.test("ECDSA gives the signature of RFC 6979, appendix A.2.5", () => {
  const key = Uint8Array.fromHex(
    "c9afa9d845ba75166b5c215767b1d6934e50c3db36e89b127b8a622b120f6721",
  );
  assert.equal(
    signEcdsa("ecdsa256", key, "sha256", digestBytes("sha256", utf8("sample"))).toHex(),
    "efd48b2aacb6a8fd1140dd9cd45e81d69d2c877b56aaf991c34d0ea84eaf3716" +
      "f7cb1c942d657c41d436c7a1b6e29f65f3e900dbb9aff4064dc4ab2f843acda8",
  );
});

for (const kind of KEY_KINDS) {
  testWith(["openssl"], `openssl and fitseal accept each other's ${kind} signatures`, async () => {
    using w = new Workspace({ message: "a message" });
    await opensslKey(w, "k", kind);
    const path = `keys/k.${kind.startsWith("rsa") ? "key" : "pem"}`;
    const privateKey = createPrivateKey(w.text(path));
    const key = publicKeyOf(privateKey);
    for (const hash of SIGNATURE_HASHES) {
      for (const padding of isRsa(key) ? PADDINGS : [undefined]) {
        const [scheme, digest] = [{ hash, kind, padding }, digestBytes(hash, w.read("message"))];
        const ours = await signDigest(privateKey, key, scheme, digest);
        assert.deepEqual(await signDigest(privateKey, key, scheme, digest), ours);
        w.write("ours", isRsa(key) ? ours : derEcdsaSignature(key.kind, ours));
        const pss = padding === "pss"
          ? "-sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:max"
          : "";
        await w.tool(`openssl dgst -${hash} -prverify ${path} ${pss} -signature ours message`);
        const { bytes } = await w.tool(`openssl dgst -${hash} -sign ${path} ${pss} message`);
        const theirs = await storedForm(key, bytes);
        assert.ok(await verifyDigest(key, scheme, digest, theirs));
        assert.ok(!await verifyDigest(key, scheme, digestBytes(hash, utf8("another")), theirs));
        assert.ok(
          !await verifyDigest(key, scheme, digest, theirs.map((b, i) => i === 9 ? b ^ 1 : b)),
        );
        assert.ok(!await verifyDigest(key, scheme, digest, new Uint8Array(theirs.length)));
        assert.ok(!await verifyDigest(key, scheme, digest, theirs.subarray(1)));
      }
    }
  });
}

testWith(
  ["openssl"],
  "openssl decrypts AES of every key size, across block boundaries",
  async () => {
    using w = new Workspace();
    for (const bits of [128, 192, 256]) {
      for (const size of [0, 16, BLOCK + 5]) {
        const [key, iv, plain] = [
          noise("key", bits / 8),
          noise("iv", 16),
          noise("plain", size + 1).subarray(1),
        ];
        w.write("secret", (await encryptCbc(key, iv, Source.of(plain))).read());
        const decrypt =
          `openssl enc -d -aes-${bits}-cbc -K ${key.toHex()} -iv ${iv.toHex()} -in secret`;
        assert.deepEqual((await w.tool(decrypt)).bytes, plain);
      }
    }
  },
);
