/** Running a CSF's commands as HAB does, on any chip whose fuses hold its table's hash. */
import { fail } from "../../base/errors.ts";
import { namesOf } from "../../base/suggest.ts";
import { sameBytes } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { digestBytes } from "../../crypto/digest.ts";
import { signerOf } from "../../keys/encoding/cms.ts";
import { encode } from "../../keys/encoding/der.ts";
import {
  type Authenticate,
  type Block,
  COMMAND,
  type Csf,
  describeBlock,
  FLAG,
  HASHES,
  HEAD,
  type Install,
  isEncrypted,
  PROTOCOL,
  SLOT,
  structureAt,
  TAG,
} from "./csf.ts";
import { checkSignature, fingerprintOf, type HabKey, readCertificate } from "./hab_keys.ts";
import { readRootTable, type RootTable } from "./hab_roots.ts";

/** What HAB sees. */
interface Memory {
  /** From the CSF to the end of its room. */
  readonly room: Source;
  readonly address: number;
  /** What these blocks may hold, one after another. A signature must cover one of the answers. */
  contents(blocks: readonly Block[]): Source[];
}

interface Installed extends HabKey {
  /** How its signatures name its certificate. A root's first signature sets it. */
  signer?: Uint8Array;
}

/** What it has found stays readable after `run` has failed. */
export class CsfRun {
  table: RootTable | undefined;
  rootIndex = 0;
  readonly keys = new Map<number, Installed>();
  /** Each signature that holds, as a `Signer` gives it. */
  readonly values: Uint8Array[] = [];
  #trusted = false;

  constructor(readonly csf: Csf, private readonly memory: Memory) {}

  #structureOf({ flags, place }: Install | Authenticate, what: string): Uint8Array {
    const { room, address } = this.memory;
    return structureAt(room, flags & FLAG.absolute ? place - address >>> 0 : place, what);
  }

  #bodyOf(command: Install | Authenticate, tag: number, what: string): Uint8Array {
    const bytes = this.#structureOf(command, what);
    if (bytes[0] !== tag || bytes[3] !== this.csf.version) fail(`the header of ${what} is damaged`);
    return bytes.subarray(HEAD);
  }

  #keyIn(slot: number): Installed {
    return this.keys.get(slot) ??
      fail(`the CSF uses the key in slot ${slot}, which it has not installed`);
  }

  #installRoot(command: Install): void {
    if (this.table) fail("the CSF installs a second root");
    if (command.slot !== SLOT.root || command.hash !== HASHES.sha256) {
      fail("the CSF does not install its root in slot 0, by SHA-256");
    }
    this.table = readRootTable(this.#structureOf(command, "the SRK table"));
    this.rootIndex = command.from;
    const root = this.table.roots[command.from] ??
      fail(`the CSF uses root ${command.from + 1}, whose key the SRK table does not hold`);
    this.keys.set(SLOT.root, { ...root });
  }

  #installKey(command: Install): void {
    const { flags, from, slot, digest } = command;
    const forCsf = slot === SLOT.csf;
    const what = `the certificate of the ${forCsf ? "CSF" : "image"} key`;
    if (command.protocol !== PROTOCOL.x509) fail(`${what} is not in X.509 form`);
    if (forCsf !== !!(flags & FLAG.csfKey) || slot === SLOT.root || slot >= SLOT.count) {
      fail(`the CSF cannot install this key in slot ${slot}`);
    }
    if (forCsf === this.#trusted) {
      fail(
        `the CSF installs the key of slot ${slot} ${
          forCsf ? "after" : "before"
        } it is authenticated`,
      );
    }
    const issuer = this.#keyIn(from);
    if (!issuer.authority) fail(`the key in slot ${from} is no CA, and cannot vouch for ${what}`);
    const certificate = readCertificate(this.#bodyOf(command, TAG.certificate, what), what);
    if (!certificate.issuedBy(issuer.key)) {
      fail(
        `${what} is not signed by ${
          from === SLOT.root ? `root ${this.rootIndex + 1}` : `the key in slot ${from}`
        }`,
      );
    }
    const hash = namesOf(HASHES).find((name) => HASHES[name] === command.hash);
    if (
      digest && !(hash && sameBytes(digest, digestBytes(hash, this.#structureOf(command, what))))
    ) {
      fail(`${what} is not the one that the CSF names by its hash`);
    }
    const before = this.keys.get(slot);
    if (before && fingerprintOf(before.key) !== fingerprintOf(certificate.key)) {
      fail(`the CSF installs two keys in slot ${slot}`);
    }
    this.keys.set(slot, { ...certificate, signer: encode(signerOf(certificate.body)) });
  }

  #authenticate(command: Authenticate): void {
    const { slot, blocks } = command;
    const forCsf = slot === SLOT.csf;
    const what = `the signature of the ${forCsf ? "CSF" : "image"}`;
    if (command.protocol !== PROTOCOL.cms) fail(`${what} is not in CMS form`);
    if (forCsf && blocks.length > 0) fail("the CSF key cannot sign an image");
    if (!forCsf && !this.#trusted) {
      fail("the CSF checks the image before it is authenticated itself");
    }
    // Fast authentication: without a CSF key, the root signs.
    const installed = this.#keyIn(forCsf && !this.keys.has(slot) ? SLOT.root : slot);
    if (installed.authority) fail(`${what} is a CA's, which may only sign certificates`);
    const der = this.#bodyOf(command, TAG.signature, what);
    const { signer, value, covers } = checkSignature(der, installed.key, what);
    this.values.push(value);
    if (!sameBytes(installed.signer ??= signer, signer)) fail(`${what} names another signer`);
    if (!(forCsf ? [Source.of(this.csf.bytes)] : this.memory.contents(blocks)).some(covers)) {
      fail(
        forCsf
          ? "the CSF's commands are not those that were signed"
          : `the bytes for ${blocks.map(describeBlock).join(", ")} are not those that were signed`,
      );
    }
    this.#trusted = true;
  }

  /** Fails at the first command that HAB would refuse. */
  run(): void {
    for (const command of this.csf.commands) {
      if (command.kind === "other") {
        if (this.#trusted || command.tag === COMMAND.nothing || command.tag === COMMAND.set) {
          continue;
        }
        fail("the CSF changes the chip's state before it is authenticated");
      } else if (this.#trusted && isEncrypted(this.csf)) {
        fail("the image is encrypted with a key that only its chip has, so it cannot be checked");
      } else if (command.kind === "authenticate") this.#authenticate(command);
      else if (command.protocol === PROTOCOL.srk) this.#installRoot(command);
      else this.#installKey(command);
    }
    if (!this.#trusted) fail("the CSF is never authenticated");
  }
}
