export { deflate } from "npm:libdeflate@0.1.0";
