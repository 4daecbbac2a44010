export { cbc } from "npm:@noble/ciphers@2.5.0/aes.js";
