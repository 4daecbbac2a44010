export { Zstd } from "npm:@hpcc-js/wasm-zstd@1.12.5";
