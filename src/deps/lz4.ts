export { default } from "npm:lz4js@0.2.0";
