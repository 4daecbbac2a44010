export { entropyToMnemonic, mnemonicToEntropy } from "npm:@scure/bip39@2.4.0";
export { wordlist } from "npm:@scure/bip39@2.4.0/wordlists/english.js";
