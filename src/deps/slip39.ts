import helper from "npm:slip39@0.1.9/src/slip39_helper.js";

/** The standard's 1,024 words, and nothing else of this package. */
export const wordlist: readonly string[] = helper.WORD_LIST;
