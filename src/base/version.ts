/** This release. It is part of every cache key and of no output. */
export const VERSION = "0.3.0";
