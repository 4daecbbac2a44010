export { default } from "npm:xxhash-wasm@1.1.0";
