export { type ECDSA, ecdsa } from "npm:@noble/curves@2.5.1/abstract/weierstrass.js";
export { p256, p384, p521 } from "npm:@noble/curves@2.5.1/nist.js";
export { sha1 } from "npm:@noble/hashes@2.5.1/legacy.js";
export { sha256, sha384, sha512 } from "npm:@noble/hashes@2.5.1/sha2.js";
