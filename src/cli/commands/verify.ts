import { mapOf } from "../../audit/flash_map.ts";
import { chainMeans, toneOfChain } from "../../audit/wording.ts";
import { guardsOf } from "../../chain/guards.ts";
import { verifyFiles } from "../../chain/verify_files.ts";
import { sha256Hex } from "../../crypto/digest.ts";
import { madeSignatures } from "../../fit/fit.ts";
import { isSignedHeader, type Part, walkParts } from "../../flash/read/part.ts";
import { romSignaturesIn } from "../../flash/read/rom_signatures.ts";
import { printChain, REPORT_OPTIONS, toned, writePage } from "../output/reports.ts";
import { showProgress } from "../output/steps.ts";
import { note, print, printJson, warn } from "../output/terminal.ts";
import { defineCommand, type Status } from "../parse/command.ts";

function isSigned(part: Part): boolean {
  return isSignedHeader(part) || (!!part.fit && madeSignatures(part.fit.tree.root).length > 0);
}

/** Why files that did not fail are not verified either. */
async function adviceOn(files: readonly Part[], named: boolean): Promise<string> {
  const forRom = (await Promise.all(files.map(romSignaturesIn))).flat();
  const parts = files.flatMap((file) => [...walkParts(file)]);
  if (forRom.length === 0 && !parts.some(isSigned)) {
    const names = files.map(({ name }) => name).join(" or ");
    return parts.some(({ bootImage }) => bootImage?.seal)
      ? `Nothing in ${names} has a signature that fitseal can trace to a trusted key.`
      : `Nothing in ${names} is signed.`;
  }
  return named
    ? "What you named as trusted does not vouch for every part."
    : "To name what you trust, give --dtb, --fingerprint or --keys.";
}

export const command = defineCommand({
  operands: ["FILE..."],
  details:
    "It follows the chain as a board would: from the ROM to SPL, U-Boot, the kernel's FIT and a " +
    "dm-verity file system. Say what you trust with --dtb, --fingerprint or --keys. Without one " +
    'of those the best result is "consistent", since anyone could have replaced the keys inside ' +
    "the image. The exit status is 1 if a check fails, or if no key protects some part.",
  options: {
    dtb: {
      value: "CONTROL",
      multiple: true,
      help: "Trust this control tree, such as u-boot.dtb.",
    },
    fingerprint: {
      value: "HASH",
      multiple: true,
      help: "Trust this fuse hash, or a control tree that requires the key with this SHA-256.",
    },
    keys: { value: "DIR", help: "Trust the public keys in this key directory." },
    "external-dtb": {
      help: "The board gets its tree from an earlier stage; ignore the packed one.",
    },
    config: {
      value: "FILE",
      help: "U-Boot's .config, to check that this build boots the image.",
    },
    "hashes-only": { help: "Exit with 0 if the hashes are right, even with no key to check." },
    strict: { help: 'Exit with 0 only for "verified" with no warning.' },
    ...REPORT_OPTIONS,
  },
  examples: [
    "fitseal verify dist/kernel.itb --dtb dist/u-boot.dtb",
    "fitseal verify dist/flash.bin --keys keys.example",
  ],
  async run(options, paths): Promise<Status> {
    showProgress();
    const { dtb, keys, config, fingerprint: fingerprints, "external-dtb": externalDtb } = options;
    const { report, chain } = await verifyFiles(
      paths,
      { dtb, keys, fingerprints, externalDtb, config },
      warn,
    );
    const [{ verdict, findings }, { files }] = [report, chain];
    await writePage(options.html, () => ({
      title: "Boot chain",
      verdict,
      meaning: chainMeans(report),
      tone: toneOfChain(report),
      chain: report,
      files: files.map((file) => {
        const { name, source } = file;
        return {
          name,
          status: "",
          differences: [],
          size: source.size,
          sha256: sha256Hex(source),
          map: mapOf(file),
          guards: guardsOf(chain, file),
        };
      }),
    }));
    if (options.json) printJson(report);
    else {
      printChain(report);
      print(toned(verdict, `${verdict}: `, toneOfChain(report)), chainMeans(report));
    }
    if (verdict === "unchecked" || verdict === "consistent") {
      note(await adviceOn(files, dtb.length + fingerprints.length > 0 || keys !== undefined));
    }
    if (options.strict) {
      return verdict === "verified" && findings.every((f) => f.severity === "note") ? 0 : 1;
    }
    return verdict === "failed" || (verdict === "unchecked" && !options["hashes-only"]) ? 1 : 0;
  },
});
