export { default } from "npm:lzma-purejs-requirejs@1.0.0";
