// K3 certificates, board configurations and capsules, as images and as messages to sign.
import { listCapsule } from "../../src/boot-image/uefi/capsule_listing.ts";
import { readCapsule } from "../../src/boot-image/uefi/capsule.ts";
import { keyList } from "../../src/boot-image/uefi/signature_list.ts";
import { certificateWish } from "../../src/boot-image/update.ts";
import { pendingIn } from "../../src/bytes/deferred.ts";
import { Source } from "../../src/bytes/source.ts";
import { readTree } from "../../src/fdt/read.ts";
import { bytesOf, KEYS, pack, packAll } from "../support/flash.ts";
import {
  capsule,
  certified,
  COMBINED,
  CONFIG,
  FIREWALL,
  GUID,
  K3_FILES,
  meaningOfMessage,
  SIGNED,
} from "../support/k3.ts";
import { dtb } from "../support/trees.ts";
import { image, type Target } from "./target.ts";

const CERTIFICATES = [
  COMBINED,
  certified("ti-secure", FIREWALL),
  certified("ti-secure-rom", "", "degenerate.pem"),
];

const packEach = (bodies: string[]) => Promise.all(bodies.map((body) => pack(body, K3_FILES)));

async function messageOf(body: string) {
  const [{ file }] = await packAll(body, K3_FILES);
  return pendingIn(file.source)[0].input.read();
}

function input(file: keyof typeof K3_FILES, body: string, text = true): Target {
  return {
    text,
    samples: () => [bytesOf(K3_FILES[file])],
    run: (bytes) => packAll(body, { ...K3_FILES, [file]: bytes }),
  };
}

const treeForList = () => readTree(Source.of(dtb("signature { };")), "fuzz").root;

export const K3_TARGETS: Record<string, Target> = {
  "K3 certificate": {
    samples: () => packEach([...CERTIFICATES, `${certified("ti-secure")} fdtmap { };`]),
    run: image("spl"),
  },
  "UEFI capsule": {
    samples: () =>
      packEach([
        capsule("fw-version = <2>;"),
        capsule(`${SIGNED} fw-version = <2>;`),
        `efi-empty-capsule { capsule-type = "accept"; image-guid = "${GUID}"; };`,
      ]),
    async run(bytes, sample) {
      await image("data")(bytes, sample);
      const read = readCapsule(Source.of(bytes), "fuzz");
      return read && listCapsule(read);
    },
  },
  "EFI signature list": {
    samples() {
      const root = treeForList();
      keyList.embed(root, ["os", "firmware"].map((name) => certificateWish(KEYS, name)));
      return [root.child("signature")!.get("capsule-key")!.read()];
    },
    run(bytes) {
      const root = treeForList();
      root.child("signature")!.set("capsule-key", bytes);
      return keyList.read(root);
    },
  },
  "ASN.1 to sign": {
    samples: () => Promise.all([...CERTIFICATES.slice(0, 2), capsule(SIGNED)].map(messageOf)),
    run: (bytes) => meaningOfMessage(Source.of(bytes)),
  },
  "board configuration": input("cfg.yaml", `ti-board-config { ${CONFIG} };`),
  "board schema": input("schema.yaml", `ti-board-config { ${CONFIG} };`),
  "degenerate key": input("degenerate.pem", CERTIFICATES[2]),
  "capsule certificate": input("os.crt", capsule(SIGNED)),
};
