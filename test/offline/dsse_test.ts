// Sigstore's verifier reads our provenance and approvals.
import assert from "node:assert/strict";
import { createPublicKey } from "node:crypto";
import { bundleFromJSON } from "@sigstore/bundle";
import { toSignedEntity, Verifier } from "@sigstore/verify";
import { approvedResponse, ceremony, FINISH, RELEASE, TWO_OF_THREE } from "../support/ceremony.ts";
import { ends } from "../support/in_process.ts";
import { keysYaml, opensslFingerprint } from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { sha256 } from "../support/workspace.ts";

/** Gives the statement. The key is looked up by the envelope's key id alone. */
function verified(envelope, certificates: Map<string, string>) {
  const bundle = bundleFromJSON({
    mediaType: "application/vnd.dev.sigstore.bundle.v0.3+json",
    verificationMaterial: { publicKey: { hint: envelope.signatures[0].keyid } },
    dsseEnvelope: envelope,
  });
  const trust = {
    certificateAuthorities: [],
    timestampAuthorities: [],
    tlogs: [],
    ctlogs: [],
    publicKey: (id: string) => ({
      publicKey: createPublicKey(certificates.get(id)),
      validFor: () => true,
    }),
  };
  new Verifier(trust, { tlogThreshold: 0, timestampThreshold: 0 }).verify(toSignedEntity(bundle));
  return JSON.parse(bundle.content.dsseEnvelope.payload.toString());
}

testWith(
  ["openssl"],
  "Sigstore accepts provenance and approvals, under the key ids that openssl gives",
  async () => {
    using w = await ceremony({ os: TWO_OF_THREE }, `${RELEASE}provenance: os\n`);
    await approvedResponse(w);
    await ends(w, FINISH);
    const keys = new Map<string, string>();
    for (const name of ["os", "ci", "qa"]) {
      w.write("key.pub", (await w.tool(`openssl x509 -in vault/${name}.crt -pubkey -noout`)).out);
      keys.set(await opensslFingerprint(w, "-pubin -in key.pub"), w.text("key.pub"));
    }
    const provenance = JSON.parse(w.text("builder/dist/provenance.dsse.json"));
    assert.deepEqual(verified(provenance, keys).subject, [
      { name: "kernel.itb", digest: { sha256: sha256(w.read("builder/dist/kernel.itb")) } },
    ]);
    const approvals = w.text("builder/dist/approvals.intoto.jsonl").trim().split("\n").map((line) =>
      JSON.parse(line)
    );
    assert.equal(approvals.length, 2);
    for (const approval of approvals) {
      assert.equal(verified(approval, keys).subject[0].digest.sha256, sha256(w.read("request")));
      assert.throws(
        () => verified({ ...approval, payload: provenance.payload }, keys),
        /signature verification failed/,
      );
    }
  },
);

Deno.test("key-id gives envelopes the id that a verifier expects, and an audit rebuilds them", async () => {
  using w = await ceremony(
    { os: { ...TWO_OF_THREE, "key-id": "SHA256:abc" } },
    `${RELEASE}provenance: os\n`,
  );
  w.write("ci/own/keys.yaml", keysYaml({ ci: { "key-id": "" } }));
  await approvedResponse(w);
  await ends(w, FINISH);
  const idIn = (name: string) => JSON.parse(w.text(name)).signatures[0].keyid;
  assert.deepEqual([idIn("builder/dist/provenance.dsse.json"), idIn("ci.approval")], [
    "SHA256:abc",
    "",
  ]);
  await ends(w, "audit -f qa/release.yaml --shipped builder/dist");
});
